"""Co-owners, embargoes and versions."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from ingest.errors import InputError
from repository.access.held_data import held_items
from repository.access.policy import Policy
from repository.access.services import own_policy
from repository.accounts.services import add_user
from repository.checkouts.services import preview_checkout
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.models import Job
from repository.moderation import reports
from repository.moderation.queue import moderator_queue
from repository.participants.services import create_link, linked_participant
from repository.queries import budget_settings, ledger
from repository.queries.services import ask
from repository.studies import services
from repository.studies.embargo import set_embargo
from repository.studies.models import Study
from repository.uploads import chunks
from repository.uploads.folder_import import accept_import
from repository.uploads.originals import complete_files, content_of
from repository.uploads.services import start_ingest
from repository.worker.runner import run_job
from repository.workflows import change_owners
from repository.workflows.change_policy import confirm_names, set_rules
from repository.workflows.describe_held_data import describe_held
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.new_version import new_version
from repository.workflows.participant_data import own_data
from repository.workflows.publish import publish
from repository.workflows.take_down import close_report, take_down
from repository.workflows.withdraw import withdraw
from tests.samples import manifest, noise_wav, recordings_in, signals_in, skin_csv, walk_csv

pytestmark = pytest.mark.slow

FILES = {f"P{n}/walk.csv": walk_csv(100 + n, seed=n) for n in (1, 2)}
FILES["participants.csv"] = "participant,age\nP1,31\nP2,47\n"
SOON = date.today() + timedelta(days=9)


def person(study, name):
    return next(each for each in study.participants.all() if each.name == name)


@pytest.fixture
def next_version(owner, work):
    def make(study, published=True):
        draft = new_version(owner, study.slug)
        work()
        if published:
            publish(owner, draft.slug)
        return Study.objects.get(pk=draft.pk)

    return make


def test_a_new_version_leaves_the_first_and_shares_its_budget(
    make_study, owner, member, next_version, work, check_out
):
    first = make_study(FILES, environment="home")
    ask(member, [first.slug], "steps.steps", "mean", Decimal(2))
    draft = next_version(first, published=False)
    assert new_version(owner, first.slug) == draft
    for path, text in (("P3/walk.csv", walk_csv(90)), ("P1/walk.csv", walk_csv(95, seed=9))):
        chunks.receive_file(owner, draft.slug, path, len(text), [text.encode()])
    start_ingest(owner, draft.slug)
    work()
    assert list(services.newest_versions()) == [first]
    second = publish(owner, draft.slug)
    assert (second.version, list(services.newest_versions())) == (2, [second])
    assert [len(recordings_in(check_out(owner, each))) for each in (first, second)] == [2, 3]
    assert (
        b"".join(content_of(complete_files(first)["P1/walk.csv"])) == FILES["P1/walk.csv"].encode()
    )
    assert ledger.balance(member, second).remaining == 1
    assert [person(second, name).spent_micro for name in ("P1", "P2", "P3")] == [2e6] * 3


def test_a_new_version_gives_out_no_more_than_the_last(
    make_study, owner, member, next_version, check_out
):
    files = {"P1/walk.csv": walk_csv(), "P1/tai chi.csv": walk_csv(70), "P2/sit.csv": skin_csv()}
    first = make_study(files)
    set_rules(
        owner, first.slug, '[[rules]]\nid = "a"\ntransform = { max_rate_hz = 20 }\nreason = "Why."'
    )
    confirm_names(owner, first.slug, ["tai chi"], [])
    (item,) = held_items(*own_policy(owner, first.slug))
    describe_held(owner, first.slug, item.lookup, "", kept_private=True)
    second = next_version(first)
    got = check_out(member, second)
    assert signals_in(got) == [("acc", 20)] * 2
    assert [span.label for each in recordings_in(got) for span in each.spans] == ["tai chi"]
    assert [each.kept_private for each in Policy.of(second).reviews.values()] == [True]


def test_what_was_had_of_one_version_counts_in_the_next(
    make_study, owner, verified, next_version, check_out
):
    first = make_study(
        {"P1/walk.csv": walk_csv(), "P1/walk.wav": noise_wav()}, pattern="{participant}/{label}.*"
    )
    when = 'when = { data_type = "audio", has = "motion" }'
    set_rules(owner, first.slug, f'[[rules]]\nid = "a"\n{when}\nat_most = "none"\nreason = "Why."')
    second = next_version(first)
    check_out(verified, first, data_types=["motion"])
    with pytest.raises(Refused):
        check_out(verified, second, data_types=["audio"])


@pytest.mark.parametrize("through", [0, 1])
def test_withdrawing_and_narrowing_reach_every_version(
    make_study, owner, member, next_version, check_out, work, through
):
    first = make_study(FILES)
    versions = [
        first,
        second := next_version(first),
        draft := next_version(second, published=False),
    ]
    check_out(member, versions[1 - through])
    assert len(own_data(person(versions[through], "P1")).recipients) == 1
    withdraw(person(versions[through], "P1"), None)
    narrow_consent(person(versions[through], "P2"), None)
    work()
    for study in versions:
        files = complete_files(study)
        assert sorted(files) == ["P2/walk.csv", "participants.csv"]
        assert b"P1" not in b"".join(content_of(files["participants.csv"]))
    start_ingest(owner, draft.slug)
    work()
    publish(owner, draft.slug)
    assert [person(study, "P2").aggregate_only for study in versions] == [True] * 3
    assert member.notices.filter(subject__startswith="Delete").count() == 1


@pytest.mark.parametrize("jobs_run", [0, 1])
def test_a_withdrawal_during_the_copy_leaves_nothing_of_theirs(make_study, owner, work, jobs_run):
    first = make_study(FILES)
    draft = new_version(owner, first.slug)
    for job in Job.objects.order_by("pk")[:jobs_run]:
        run_job(job.pk)
    withdraw(person(first, "P1"), None)
    work()
    files = complete_files(draft)
    assert "P1/walk.csv" not in files
    assert not any(
        b"P1" in b"".join(content_of(file)) for path, file in files.items() if "/" not in path
    )
    assert [each.name for each in draft.participants.all()] == ["P2"]


def test_an_embargo_holds_everything_until_its_day(make_study, owner, member, approve, check_out):
    study = make_study(publish=False)
    with pytest.raises(InputError, match="between tomorrow"):
        set_embargo(owner, study.slug, date(2020, 1, 1))
    set_embargo(owner, study.slug, SOON)
    publish(owner, study.slug)
    approve(member, study)
    with pytest.raises(Refused, match="under embargo until"):
        preview_checkout(member, [study.slug])
    with pytest.raises(Refused, match="under embargo until"):
        ask(member, [study.slug], "steps.steps", "mean", Decimal(1))
    assert check_out(owner, study)
    Study.objects.update(embargo_until=SOON - timedelta(days=10))
    assert len(recordings_in(check_out(member, study))) == 2
    with pytest.raises(Conflict, match="already open"):
        set_embargo(owner, study.slug, SOON)


def test_a_co_owner_shares_the_work_but_not_the_owners_other_studies(
    make_study, owner, member, verified, check_out, work
):
    study, other = make_study(environment="home"), make_study(publish=False)
    change_owners.add_co_owner(owner, study.slug, "MEMBER")
    assert signals_in(check_out(member, study)) == [("acc", 100)] * 2
    draft = new_version(member, study.slug)
    work()
    assert (draft.owner, draft.is_owned_by(member)) == (owner, True)
    for act in (
        lambda: change_owners.add_co_owner(member, study.slug, "verified"),
        lambda: budget_settings.set_budget(member, study.slug, pool="theirs"),
        lambda: services.replace_manifest(member, draft.slug, manifest(pool="theirs")),
    ):
        with pytest.raises(Refused, match="Only owner"):
            act()
    with pytest.raises(NotFound):
        services.find_study(member, other.slug)
    change_owners.remove_co_owner(owner, study.slug, "member")
    with pytest.raises(NotFound):
        services.find_study(member, draft.slug)
    with pytest.raises(Refused):
        check_out(member, study)


def test_a_report_reaches_other_moderators_and_can_take_every_version_down(
    make_study, owner, member, moderator, next_version
):
    first = make_study()
    next_version(first)
    change_owners.add_co_owner(
        owner, first.slug, (partial := add_user("partial", moderator=True)).username
    )
    report = reports.report_study(member, first.slug, "consent", "I am in it.")
    assert ([each.item for each in moderator_queue(moderator)], moderator_queue(partial)) == (
        [report],
        [],
    )
    assert "member" not in [event.actor for event in services.audit_trail(owner, first.slug)]
    close_report(moderator, report.pk, "Consent is in doubt.", take_it_down=True)
    assert (list(services.visible_studies(member)), moderator_queue(moderator)) == ([], [])
    with pytest.raises(Conflict, match="took a version"):
        new_version(owner, first.slug)


def put(owner, draft, work, files):
    for path, text in files.items():
        if text is None:
            chunks.remove_file(owner, complete_files(draft)[path].pk)
        else:
            chunks.receive_file(owner, draft.slug, path, len(text), [text.encode()])
    start_ingest(owner, draft.slug)
    work()


def test_a_withdrawal_never_mends_a_faulty_draft_by_forgetting_consent(
    make_study, owner, next_version, work
):
    first = make_study(FILES | {"participants.csv": "id,consent\nP1,share\nP2,aggregate"})
    draft = next_version(first, published=False)
    put(owner, draft, work, {"participants.csv": "id,consent\nP1,share\nP2,agregate"})
    withdraw(person(first, "P1"), None)
    put(owner, draft, work, {})
    with pytest.raises(Conflict, match="unfinished or has problems"):
        publish(owner, draft.slug)
    accept_import(owner, draft.slug)
    assert person(publish(owner, draft.slug), "P2").aggregate_only


def test_a_withdrawal_does_not_clear_what_blocks_a_draft(make_study, owner, next_version, work):
    draft = next_version(first := make_study(FILES), published=False)
    put(owner, draft, work, {"consent.csv": "id,consent\nP2,aggregate"})
    withdraw(person(first, "P1"), None)
    with pytest.raises(Conflict):
        publish(owner, draft.slug)


@pytest.mark.parametrize("published", [False, True])
def test_a_withdrawal_follows_the_person_when_names_are_swapped(
    make_study, owner, next_version, work, published
):
    draft = next_version(first := make_study(FILES), published=False)
    put(
        owner,
        draft,
        work,
        {"P1/walk.csv": FILES["P2/walk.csv"], "P2/walk.csv": FILES["P1/walk.csv"]},
    )
    if published:
        publish(owner, draft.slug)
    withdraw(person(first, "P1"), None)
    assert [each.name for each in draft.participants.all()] == ["P1"]


def test_a_refiled_recording_does_not_cross_two_people(make_study, owner, next_version, work):
    more = {
        f"P{n}/{label}.csv": walk_csv(90 + n, seed=len(label))
        for n in (1, 2)
        for label in ("run", "stairs")
    }
    draft = next_version(first := make_study(FILES | more), published=False)
    put(owner, draft, work, {"P1/run.csv": None, "P2/jog.csv": more["P1/run.csv"]})
    publish(owner, draft.slug)
    withdraw(person(first, "P1"), None)
    assert [each.name for each in draft.participants.all()] == ["P2"]
    assert f"also in {draft.slug}" in owner.notices.last().body


def test_a_row_without_recordings_goes_too(make_study, owner, next_version, work):
    draft = next_version(first := make_study(FILES), published=False)
    put(owner, draft, work, {"P1/walk.csv": None})
    publish(owner, draft.slug)
    withdraw(person(first, "P1"), None)
    table = b"".join(content_of(complete_files(draft)["participants.csv"]))
    assert (b"P1" in table, b"P2,47" in table) == (False, True)


def test_a_draft_gets_round_no_take_down_and_no_embargo(make_study, owner, moderator, next_version):
    first = make_study(publish=False)
    set_embargo(owner, first.slug, SOON)
    draft = next_version(publish(owner, first.slug), published=False)
    set_embargo(owner, draft.slug, SOON + timedelta(90))
    assert set(Study.objects.values_list("embargo_until", flat=True)) == {SOON + timedelta(90)}
    take_down(moderator, first.slug, "Why.")
    with pytest.raises(Conflict, match="took a version"):
        publish(owner, draft.slug)


def test_a_removed_co_owners_links_stop_working(make_study, owner, member):
    change_owners.add_co_owner(owner, (study := make_study()).slug, "member")
    theirs, own = (
        create_link(user, person(study, n).pk).split("/")[-2]
        for user, n in ((member, "P1"), (owner, "P2"))
    )
    change_owners.remove_co_owner(owner, study.slug, "member")
    assert linked_participant(own).name == "P2"
    with pytest.raises(NotFound):
        linked_participant(theirs)
