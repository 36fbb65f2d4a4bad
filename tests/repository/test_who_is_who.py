"""Where people are missing and unknown ones appear, publishing waits to be told who is who."""

import pytest

from ingest.errors import InputError
from repository.errors import Conflict
from repository.participants.services import say_who_is_who
from repository.studies.models import Study
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.publish import preview_publishing, publish
from repository.workflows.withdraw import withdraw
from tests.repository.consenting import draft_of, named, names, people, shared_with, trimmed, walk

RERECORDED = people(1, 2, name="sub-{:02}", take=1)


@pytest.fixture
def first(published):
    study = published(people(1, 2))
    narrow_consent(named(study, "P01"), None)
    return study


def answers(**same_as):
    rows = "".join(f"{name.replace('_', '-')},{earlier},30\n" for name, earlier in same_as.items())
    return {"participants.csv": f"participant,Same as,age\n{rows}"}


def test_the_page_asks_and_its_answers_carry_consent(first, owner, member, work, browse):
    draft = draft_of(first, work, RERECORDED)
    with pytest.raises(
        Conflict, match=r"Not recognized: sub-01, sub-02\..* missing now: P01, P02\."
    ):
        publish(owner, draft.slug)
    assert "sub-02 is" in browse(owner).get(f"/studies/{draft.slug}/publish/").text
    sent = {"name": ["sub-01", "sub-02"], "same_as": ["P01", "new"]}
    assert browse(owner).post(f"/studies/{draft.slug}/who-is-who/", sent).status_code == 302
    assert set(shared_with(member, publish(owner, draft.slug))) == {"sub-02"}
    assert named(draft, "sub-02").person != named(first, "P02").person


@pytest.mark.slow
def test_the_table_answers_too_and_only_for_its_own_version(first, next_published, member):
    second = next_published(first, RERECORDED | answers(sub_01="p02", sub_02="P01"))
    assert set(shared_with(member, second)) == {"sub-01"}
    assert named(second, "sub-01").attributes == {"age": "30"}
    assert set(shared_with(member, next_published(second))) == {"sub-01"}
    withdraw(named(first, "P01"), None)
    assert names(second) == ["sub-01"]


@pytest.mark.slow
@pytest.mark.parametrize("files", [people(1, 2, 3), people(2), people(1, 2, take=1)])
def test_adding_dropping_or_recording_again_needs_no_answer(files, first, next_published, member):
    assert "P01" not in shared_with(member, next_published(first, files))


@pytest.mark.slow
def test_a_name_is_no_evidence_once_people_were_renumbered(first, owner, work):
    files = {"P01/walking.csv": people(2)["P02/walking.csv"]} | people(2, take=1)
    preview = preview_publishing(owner, draft_of(first, work, files).slug)
    assert (preview.unknown, preview.missing) == ({"P02": ""}, ["P01"])


@pytest.mark.slow
def test_a_wrong_answer_is_refused_with_its_cause(first, owner, work):
    draft = draft_of(first, work, people(2) | people(5, 6))
    for given, cause in (
        ({"P05": "P09"}, "no earlier version has that name"),
        ({"P05": "P01", "P06": "P01"}, "someone else here is that person"),
        ({"P02": "P01"}, "recordings are another earlier participant's"),
        ({"P77": "new"}, "no participant 'P77'"),
    ):
        with pytest.raises(InputError, match=cause):
            say_who_is_who(owner, draft.slug, given)
    assert preview_publishing(owner, draft.slug).unknown == {"P05": "", "P06": ""}


@pytest.mark.slow
def test_an_answer_goes_with_the_recordings_that_it_was_about(first, owner, work):
    draft = draft_of(first, work, people(2, 5))
    say_who_is_who(owner, draft.slug, {"P05": "new"})
    assert preview_publishing(owner, draft_of(first, work).slug).unknown == {"P05": "new"}
    draft_of(first, work, people(2) | people(5, take=1))
    assert preview_publishing(owner, draft.slug).unknown == {"P05": ""}


@pytest.mark.slow
def test_other_recordings_under_a_withdrawn_name_are_questioned(first, owner, work):
    withdraw(named(first, "P02"), None)
    draft = draft_of(first, work, people(1) | people(2, take=1))
    with pytest.raises(Conflict, match="Not recognized: P02"):
        publish(owner, draft.slug)
    with pytest.raises(InputError, match="that person has withdrawn"):
        say_who_is_who(owner, draft.slug, {"P02": "P02"})
    say_who_is_who(owner, draft.slug, {"P02": "new"})
    assert publish(owner, draft.slug).participant_count == 2


@pytest.mark.slow
def test_the_same_folder_is_asked_like_a_version(first, make_study, owner):
    again = make_study(RERECORDED, False)
    assert not preview_publishing(owner, again.slug).problems
    Study.objects.update(origin="the same folder")
    assert preview_publishing(owner, again.slug).missing == ["P01", "P02"]
    assert preview_publishing(owner, again.slug).problems


@pytest.mark.slow
def test_someone_new_under_an_old_name_stays_someone_new(first, next_published, member):
    second = next_published(first, people(2) | people(1, take=1) | answers(P01="new"))
    assert set(shared_with(member, next_published(second))) == {"P01", "P02"}


@pytest.mark.slow
def test_a_name_that_withdrew_from_the_pool_is_questioned(published, make_study, owner):
    withdraw(named(published(people(1, 2), pool="lab"), "P01"), None)
    later = make_study(people(1, take=1), False, pool="lab")
    assert preview_publishing(owner, later.slug).unknown == {"P01": ""}
    say_who_is_who(owner, later.slug, {"P01": "new"})
    assert publish(owner, later.slug).participant_count == 1


@pytest.mark.slow
@pytest.mark.parametrize("copy", [walk(1), trimmed(walk(1))], ids=["whole", "trimmed"])
def test_a_second_copy_is_questioned_and_stays_under_its_persons_consent(
    copy, first, owner, member, work
):
    draft = draft_of(first, work, people(1, 2) | {"sub-01/walking.csv": copy})
    with pytest.raises(Conflict, match=r"sub-01 \(has recordings of P01\).* under one name"):
        publish(owner, draft.slug)
    say_who_is_who(owner, draft.slug, {"sub-01": "new"})
    assert set(shared_with(member, publish(owner, draft.slug))) == {"P02"}
    withdraw(named(first, "P01"), None)
    assert set(shared_with(member, draft)) == {"P02"}
    with pytest.raises(Conflict, match=r"sub-01/walking\.csv: its participant has withdrawn"):
        publish(owner, draft_of(first, work).slug)


@pytest.mark.slow
def test_where_name_and_recordings_disagree_the_answer_decides(published, owner, work):
    misfiled = {"running.csv": walk(2, take=1), "stairs.csv": walk(2, take=2)}
    first = published(people(1, 2) | {f"P01/{name}": text for name, text in misfiled.items()})
    draft = draft_of(first, work, people(1, 2) | {f"P02/{n}": text for n, text in misfiled.items()})
    preview = preview_publishing(owner, draft.slug)
    assert (preview.unknown, preview.missing) == ({"P02": ""}, ["P02", "P01"])
    say_who_is_who(owner, draft.slug, {"P02": "P02"})
    publish(owner, draft.slug)
    assert not preview_publishing(owner, draft_of(first, work).slug).problems
    withdraw(named(first, "P01"), None)
    assert names(draft) == ["P02"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["P01", "sub-01"])
def test_a_limited_person_who_may_be_back_is_questioned(name, first, next_published, owner, work):
    others = people(2, name="P{}")
    second = next_published(first, others)
    draft = draft_of(second, work, others | {f"{name}/walking.csv": walk(1, take=1)})
    assert preview_publishing(owner, draft.slug).unknown == {name: ""}


@pytest.mark.slow
def test_another_study_from_the_same_folder_loses_nobody_to_a_withdrawal(
    first, make_study, owner, member
):
    other = make_study(people(1, 2, take=1), False, title="Something else")
    Study.objects.update(origin="the same folder")
    assert "share its budget" in preview_publishing(owner, other.slug).effects[0]
    assert set(shared_with(member, publish(owner, other.slug))) == {"P02"}
    withdraw(named(first, "P02"), None)
    assert names(other) == ["P01", "P02"]


@pytest.mark.slow
def test_a_pool_does_not_override_the_recordings(published, next_published, member):
    first = published(people(1, 2, 3), pool="lab")
    published(people(1, 2, 3, take=1), pool="lab")
    narrow_consent(named(first, "P01"), None)
    renumbered = {f"P{n - 1:02}/walking.csv": walk(n) for n in (2, 3)}
    second = next_published(first, renumbered, pool="lab")
    assert set(shared_with(member, second)) == {"P01", "P02"}
    assert set(shared_with(member, first)) == {"P02", "P03"}


@pytest.mark.slow
def test_a_file_that_everyone_has_outlasts_one_withdrawal(published, next_published, member):
    first = published(people(1, 2, 3) | {f"P0{n}/tone.csv": walk(9) for n in (1, 2, 3)})
    withdraw(named(first, "P01"), None)
    assert set(shared_with(member, next_published(first))) == {"P02", "P03"}
