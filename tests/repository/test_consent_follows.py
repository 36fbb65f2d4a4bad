"""Consent, withdrawal and budget follow a person through versions and uploads."""

import io
from decimal import Decimal

import pytest
from django.test import Client

from repository.access.gateway import Access
from repository.access.policy import Policy
from repository.access.proposals import accept_agreement
from repository.access.services import rules_from_elsewhere
from repository.accounts.services import add_user
from repository.checkouts.file_release import release_files
from repository.errors import Conflict, Refused
from repository.participants.services import create_link
from repository.queries import budget_settings, ledger
from repository.queries.models import Answer
from repository.queries.question import Question
from repository.queries.services import ask_question, collect
from repository.studies.models import Fingerprint, Study
from repository.uploads.ingest_report import study_report
from repository.workflows import change_owners
from repository.workflows.change_policy import confirm_names, set_rules
from repository.workflows.import_upload import upload_zip
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.publish import PublishPreview, preview_publishing, publish
from repository.workflows.withdraw import withdraw
from tests.repository.consenting import (
    NOBODY,
    crlf,
    draft_of,
    in_g,
    link_of,
    named,
    names,
    page_of,
    people,
    shared_with,
    trimmed,
    walk,
)
from tests.samples import manifest, noise_wav, recordings_in, zipped

COUNT = Question(stat="count", label="walking", private=True)


def spend(user, study, epsilon):
    ask_question(user, [study.slug], COUNT, Decimal(epsilon))


def test_a_later_version_cannot_widen_the_studys_consent(
    published, next_published, member, check_out
):
    first = published(people(1, 2), consent="aggregate")
    second = next_published(first, people(1, 2, 3), consent="share")
    with pytest.raises(Refused, match="aggregate results only"):
        check_out(member, second)
    assert second.consent == "aggregate"
    assert named(second, "P01").consents.last().given.consent == "aggregate"


def test_renaming_and_trimming_lose_no_budget_narrowing_or_withdrawal(
    published, next_published, member
):
    first = published(people(1, 2, 3))
    spend(member, first, 2)
    narrow_consent(named(first, "P01"), None)
    second = next_published(first, people(1, 2, 3, name="sub-{:02}", change=trimmed))
    assert ledger.balance(member, second).spent == 2
    assert set(shared_with(member, second)) == {"sub-02", "sub-03"}
    withdraw(named(first, "P02"), None)
    assert names(second) == ["sub-01", "sub-03"]


@pytest.mark.parametrize(
    "change", [crlf, *(pytest.param(each, marks=pytest.mark.slow) for each in (trimmed, in_g))]
)
def test_a_withdrawn_persons_file_cannot_be_saved_again_and_published(
    change, published, owner, work
):
    first = published(people(1, 2))
    person = named(first, "P01").person
    withdraw(named(first, "P01"), None)
    draft = draft_of(first, work, people(2) | people(1, name="new{}", change=change))
    assert study_report(draft).status == "faulty"
    with pytest.raises(Conflict, match=r"new1/walking\.csv: its participant has withdrawn"):
        publish(owner, draft.slug)
    assert not Fingerprint.objects.filter(episode__participant__person=person).exists()
    assert person.fingerprints.count() > 10


def test_a_stricter_version_closes_the_earlier_one(
    published, owner, member, verified, work, check_out
):
    first = published(people(1, 3), epsilon=10)
    check_out(verified, first)
    table = {"participants.csv": "participant,consent\nP03,aggregate\n"}
    draft = draft_of(first, work, people(1, 3) | table, environment="home", epsilon=4)
    assert preview_publishing(owner, draft.slug).effects == [
        'This version\'s environment = "home" will hold for version 1 too.',
        "This version's epsilon = 4 will hold for version 1 too.",
        "The earlier versions will give only statistics about P03.",
    ]
    assert shared_with(verified, first) == {"P01": "full", "P03": "full"}
    publish(owner, draft.slug)
    assert (shared_with(member, first), shared_with(verified, first)) == ({}, {"P01": "reduced"})
    with pytest.raises(Refused, match="access has changed"):
        release_files(verified, verified.checkouts.get().pk)
    assert "Only statistics may be shared" in page_of(first, "P03")
    assert first.facets.get(name="environment").value == "home"
    assert ledger.balance(member, Study.objects.get(pk=first.pk)).total == 4


def test_a_changed_folder_keeps_its_rules_and_a_narrowing_reaches_it(
    published, make_study, owner, member, api
):
    def from_the_folder():
        sent = {"manifest": manifest(), "origin": "f01d"}
        return api(owner).post("/api/v1/studies/", sent, content_type="application/json").json()

    origin = Study.objects.get(slug=from_the_folder()["slug"]).origin
    first = published(people(1, 2))
    Study.objects.filter(pk=first.pk).update(origin=origin)
    set_rules(owner, first.slug, NOBODY)
    assert Policy.of(Study.objects.get(slug=from_the_folder()["slug"])).choices.text == NOBODY

    again = make_study(people(1, 2, change=trimmed) | people(3), False)
    assert (
        preview_publishing(owner, again.slug)
        .effects[0]
        .startswith(f"2 of the episodes are already in {first.slug}.")
    )
    publish(owner, again.slug)
    assert set(shared_with(member, again)) == {"P03"}
    set_rules(owner, first.slug, "")
    narrow_consent(named(first, "P01"), None)
    assert set(shared_with(member, again)) == {"P02", "P03"}


@pytest.mark.slow
def test_an_exact_answer_to_a_script_is_a_release(published, owner, verified, work, check_out):
    files = people(1) | {"P01/walking.wav": noise_wav()}
    study = published(files, pattern="{participant}/{label}.*")
    apart = 'when = { data_type = "audio", has = "motion" }\nat_most = "none"'
    set_rules(owner, study.slug, f'[[rules]]\nid = "apart"\n{apart}\nreason = "Why."')
    script = "def measure(recordings):\n    return float(recordings[0].stream('acc').values[0, 0])"
    query = ask_question(
        verified, [study.slug], Question(script=script, bounds=((-50, 50),)), Decimal(1)
    )
    work()
    Answer.objects.update(visible_at=None)
    assert "Nobody." in page_of(study, "P01")
    result = collect(verified, query.pk)
    first_sample = float(walk(1).splitlines()[1].split(",")[1])
    assert (result.exact, result.value) == (True, pytest.approx(first_sample))
    assert "motion (full, in an exact answer)" in page_of(study, "P01")
    with pytest.raises(Refused):
        check_out(verified, study, data_types=["audio"])
    withdraw(named(study, "P01"), None)
    assert str(query.pk) in verified.notices.get().body


def test_a_private_answer_leaves_no_receipt(published, member, work):
    study = published(people(1, 2))
    query = ask_question(member, [study.slug], COUNT, Decimal(1))
    work()
    assert collect(member, query.pk).value is not None
    assert not member.receipts.exists()


@pytest.mark.slow
def test_the_budget_is_one_for_all_versions_whoever_is_recognized(
    published, next_published, owner, member
):
    first = published(people(1, 2), epsilon=4)
    spend(member, first, 2)
    table = {"participants.csv": "participant,same_as\nP07,new\nP08,new\n"}
    second = next_published(first, people(7, 8) | table, epsilon=100)
    spend(add_user("other"), second, 2)
    for study in (first, second):
        with pytest.raises(Refused, match="has 0 left"):
            spend(member, study, "0.5")
    budget_settings.set_budget(owner, second.slug, epsilon=Decimal(5))
    spend(member, first, "0.5")
    assert {named(first, "P01").spent_micro, named(second, "P07").spent_micro} == {4_500_000}


@pytest.mark.slow
def test_rules_and_withheld_labels_of_any_version_hold_for_all(
    published, next_published, owner, member, check_out
):
    first = published(people(1) | {"P01/tai chi.csv": walk(1, take=1)})
    confirm_names(owner, first.slug, ["walking", "tai chi"], [])
    second = next_published(first)
    confirm_names(owner, second.slug, ["walking"], [])
    labels = [span.label for each in recordings_in(check_out(member, first)) for span in each.spans]
    assert labels == ["walking"]
    for strict, other in ((first, second), (second, first)):
        set_rules(owner, strict.slug, NOBODY)
        assert shared_with(member, other) == {}
        assert f"from {strict.slug}," in rules_from_elsewhere(Policy.of(other))[0]
        assert not other.facets.filter(name="member", value="reduced").exists()
        set_rules(owner, strict.slug, "")
        assert shared_with(member, other) == {"P01": "reduced"}


@pytest.mark.slow
def test_a_rule_for_the_lab_outlasts_a_correction_to_home(
    published, next_published, owner, verified
):
    first = published(people(1))
    set_rules(owner, first.slug, NOBODY + '\nwhen = { environment = "lab" }')
    second = next_published(first, environment="home")
    assert shared_with(verified, first) == shared_with(verified, second) == {}


@pytest.mark.slow
def test_an_agreement_of_another_version_can_be_accepted_here(
    published, next_published, owner, member
):
    first = published(people(1))
    second = next_published(first)
    rule = '[[rules]]\nid = "a"\nrequire = { agreement = "terms" }\nreason = "Why."\n'
    for study, text in ((first, "Old words."), (second, "New words.")):
        agreement = f'[[agreements]]\nid = "terms"\ntitle = "Terms"\ntext = "{text}"'
        set_rules(owner, study.slug, rule + agreement)
    for agreement in Policy.of(second).own.agreements:
        assert shared_with(member, second) == {}
        accept_agreement(member, second.slug, "terms", agreement.digest)
    assert shared_with(member, second) == {"P01": "reduced"}


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{"consent": "aggregate"}, {"environment": "home"}])
def test_a_separate_study_keeps_its_terms_but_loosens_no_recording(terms, published, member):
    first = published(people(1, 2), pool="lab", **terms)
    second = published(people(1, change=in_g) | people(2, take=1), pool="lab")
    assert shared_with(member, second) == {"P02": "reduced"}
    assert named(first, "P02").person == named(second, "P02").person


@pytest.mark.slow
def test_a_stricter_separate_study_leaves_the_earlier_one_and_its_versions(
    published, next_published, member
):
    first = published(people(1))
    published(people(1), consent="aggregate")
    assert (
        shared_with(member, first)
        == shared_with(member, next_published(first))
        == {"P01": "reduced"}
    )


@pytest.mark.slow
def test_a_persons_own_choices_reach_studies_with_other_recordings(published, member):
    first = published(people(1, 2, 3), pool="lab")
    second = published(people(1, 2, 3, take=1), pool="lab")
    assert "in 1 other study" in page_of(first, "P01")
    Client().post(link_of(first, "P01"), {"action": "narrow"})
    Client().post(link_of(first, "P02"), {"action": "withdraw", "understood": "on"})
    third = published(people(1, 3, take=2), pool="lab")
    assert names(second) == ["P01", "P03"]
    assert set(shared_with(member, second)) == set(shared_with(member, third)) == {"P03"}


@pytest.mark.slow
def test_a_refiled_recording_is_under_both_peoples_consent(
    published, next_published, member, verified, check_out
):
    extra = walk(1, take=1)
    first = published(people(1, 2, 3) | {"P01/running.csv": extra, "P03/running.csv": walk(3, 1)})
    moved = {"P02/running.csv": extra, "P02/stairs.csv": walk(3, 1)}
    second = next_published(first, people(1, 2, 3) | moved)

    def episodes(study):
        return sum(bool(each.release.forms) for each in Access.of(member, study).episodes())

    check_out(verified, second)
    named(second, "P01").receipts.all().delete()  # which leaves the one for the refiled recording
    assert "South Institute" in page_of(first, "P01")
    withdraw(named(first, "P01"), None)
    assert (names(second), episodes(second)) == (["P02", "P03"], 3)
    assert "has as the episodes" in verified.notices.get().body
    own = Client().get(f"{link_of(second, 'P02')}download/").getvalue()
    assert (b"P02/stairs.csv" in own, b"P02/running.csv" in own) == (True, False)
    narrow_consent(named(second, "P02"), None)
    assert episodes(first) == 1


@pytest.mark.slow
def test_a_co_owners_link_shows_no_recipients_of_other_studies(
    published, owner, member, verified, check_out
):
    first = published(people(1))
    check_out(verified, published(people(1)))
    change_owners.add_co_owner(owner, first.slug, "member")
    theirs = create_link(member, named(first, "P01").pk)
    assert "South Institute" not in Client().get(theirs[theirs.index("/my-data") :]).text
    assert "South Institute" in page_of(first, "P01")


def test_another_contributor_learns_nothing_from_the_fingerprints(published, member, work):
    withdraw(named(published(people(1, 2)), "P01"), None)
    theirs, _ = upload_zip(member, io.BytesIO(zipped({"study.toml": manifest()} | people(1, 2))))
    work()
    assert preview_publishing(member, theirs.slug) == PublishPreview([], [], {}, [], [])
    assert publish(member, theirs.slug).participant_count == 2
