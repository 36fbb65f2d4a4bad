import pytest

from analytics.learning.model import read_model
from repository.checkouts.selection import Selection
from repository.errors import Refused
from repository.learning import services
from repository.workflows.change_policy import set_rules
from repository.workflows.withdraw import withdraw
from tests.samples import walk_csv

MOTION = Selection(["motion"])


@pytest.fixture
def studies(make_study):
    def files(first):
        return {
            f"Name{n}/{label}.csv": walk_csv(cadence_spm, duration_s=20, seed=n)
            for n in range(first, first + 2)
            for label, cadence_spm in (("walking", 105), ("running", 165), ("secret", 0))
        }

    return make_study(files(0)), make_study(files(2))


@pytest.fixture
def learn(work):
    def run(user, studies, task, **options):
        slugs, options = [study.slug for study in studies], {"accept_terms": True} | options
        job = services.start_job(user, slugs, MOTION, task=task, pipeline="activity", **options)
        work()
        return job

    return run


def content(user, job):
    return b"".join(services.release_result(user, job.pk).chunks)


@pytest.mark.slow
def test_a_model_and_a_report_hold_only_what_the_requester_may_download(studies, member, learn):
    model = read_model(content(member, learn(member, studies, "train")))
    assert sorted(model.classes) == ["running", "walking"]
    job = learn(member, studies, "evaluate")
    summary, report = services.outcome_of(member, job.pk).summary, content(member, job).decode()
    assert (len(summary["folds"]), summary["scores"]["balanced_accuracy"] > 0.8) == (4, True)
    assert ("Name" in report, "secret" in report, "<svg" in report) == (False, False, True)
    assert studies[0].participants.first().receipts.get().level == "reduced"


def test_nothing_is_learned_for_one_who_may_not_download(studies, make_study, owner, member, learn):
    with pytest.raises(Refused, match="terms"):
        learn(member, studies, "train", accept_terms=False)
    with pytest.raises(Refused, match="Nothing in"):
        learn(member, [studies[0], make_study(consent="aggregate")], "evaluate")
    set_rules(owner, studies[1].slug, "[[rules]]\nid='a'\nreason='r'\nat_most='features'")
    with pytest.raises(Refused, match="may not download samples"):
        learn(member, studies, "evaluate")


@pytest.mark.slow
def test_a_result_ends_with_the_access_or_the_data_behind_it(studies, owner, member, learn):
    job = learn(member, studies, "train")
    set_rules(owner, studies[1].slug, "[[rules]]\nid='a'\nreason='r'\nrequire='proposal'")
    with pytest.raises(Refused, match="access has changed"):
        services.outcome_of(member, job.pk)
    set_rules(owner, studies[1].slug, "")
    withdraw(studies[0].participants.first(), None)
    with pytest.raises(Refused, match="a participant withdrew"):
        content(member, job)
    job.refresh_from_db()
    assert (job.content.key, member.notices.count()) == (None, 1)


@pytest.mark.slow
def test_a_neural_network_is_left_to_the_users_own_computer(studies, member, learn):
    job = learn(member, studies, "train", method="cnn")
    assert "does not run on the server" in services.outcome_of(member, job.pk).problem


@pytest.mark.slow
def test_the_server_leaves_each_study_out(studies, member, learn):
    outcome = services.outcome_of(member, learn(member, studies, "evaluate", split="study").pk)
    assert set(outcome.summary["folds"]) == {study.slug for study in studies}, outcome.problem
    assert [cell["score"] > 0.8 for cell in outcome.summary["transfer"]["cells"]] == [True] * 4
