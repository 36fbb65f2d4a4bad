import json

import numpy as np
import pytest
from django.core import mail

from ingest.errors import InputError
from ingest.formats.registry import read_file
from policies.custom_data_types import TypePolicy
from repository.accounts.services import add_user
from repository.checkouts.file_release import release_files
from repository.checkouts.services import preview_checkout
from repository.errors import Conflict, NotFound, Refused
from repository.moderation import affiliations
from repository.moderation.queue import items_to_review, studies_to_review
from repository.uploads.models import SourceFile
from repository.workflows.change_policy import set_rules
from repository.workflows.describe_held_data import describe_held
from repository.workflows.review import review, write_type_policy
from repository.workflows.take_down import restore, take_down
from tests.samples import document, recordings_in, signals_in, skin_csv, walk_csv

ANY_FILE = "{participant}/{label}_*.*"
LEVELS = {"member": "features", "verified": "reduced", "approved": "full"}
NOTHING = dict.fromkeys(LEVELS, "none")


@pytest.fixture
def skin(make_study):
    return make_study({"P1/sit_a.csv": walk_csv(), "P1/sit_b.csv": skin_csv()}, pattern=ANY_FILE)


def only_item(study):
    return {study.held_data.get().lookup: ""}


def test_eeg_goes_from_upload_through_a_new_policy_to_a_checkout(
    real_data, make_study, owner, moderator, member, verified, approve, api, check_out
):
    path = real_data / "files/openbci-eeg.txt"
    files = {"P1/rest_a.txt": path.read_bytes(), "P2/walk_a.csv": walk_csv()}
    study = make_study(files, pattern=ANY_FILE)
    originals = set(SourceFile.objects.values_list("pk"))
    assert signals_in(check_out(verified, study)) == [("acc", 100)]
    assert preview_checkout(verified, [study.slug]).levels == {"eeg": "none", "motion": "full"}
    assert [message.to for message in mail.outbox] == [[moderator.email]]

    eeg = api(owner).get(f"/api/v1/studies/{study.slug}/held/").json()[0]
    describe_held(owner, study.slug, eeg["id"], "Scalp EEG at rest.", kept_private=False)
    (waiting,) = api(moderator).get("/api/v1/moderation/").json()["studies"]
    route = f"/api/v1/moderation/studies/{waiting['slug']}/held/"
    seen = api(moderator).get(route)
    shown = [seen.json()[0][name] for name in ("name", "unit", "rates_hz", "description")]
    assert shown == ["eeg", "uV", [250, 250], "Scalp EEG at rest."]
    assert "6137" not in seen.text
    assert "6466" not in seen.text  # neither a sample nor the mean

    policy = {"name": "eeg", "reason": "EEG shows health.", "reduced_rate_hz": 40}
    body = {"items": {eeg["id"]: ""}, "new_type": policy | {"in_lab": LEVELS, "elsewhere": NOTHING}}
    assert api(moderator).post(route, body, "application/json").status_code == 200
    assert signals_in(check_out(member, study)) == [("acc", 50), ("eeg_features", 0.02)]
    assert ("eeg", 40) in signals_in(check_out(verified, study))
    approve(verified, study)
    files = check_out(verified, study, data_types=["eeg"])
    (recording,) = recordings_in(files)
    assert np.array_equal(
        recording.stream("eeg").values, read_file(path).recording.streams[0].values
    )
    assert recording.series == ()  # its other columns are still held
    assert json.loads(document(files, "transforms.json"))["policy"]["data_types"] == {"eeg": 1}
    assert set(SourceFile.objects.values_list("pk")) == originals

    later = make_study({"P1/rest_a.txt": path.read_bytes()}, pattern=ANY_FILE)
    assert signals_in(check_out(member, later)) == [("eeg_features", 0.02)]


def test_a_column_mapped_to_a_known_type_gets_its_rules(
    skin, moderator, verified, approve, check_out
):
    review(moderator, skin.slug, only_item(skin), "physiology")
    assert signals_in(check_out(verified, skin)) == [("acc", 100), ("strain_ohm_features", 0.02)]
    approve(verified, skin)
    (series,) = recordings_in(check_out(verified, skin))[0].series
    assert (series.name, series.data_type, series.rate_hz) == ("strain_ohm", "physiology", 32)
    np.testing.assert_allclose(series.values[:, 0], 5 + np.sin(series.times_s / 10), atol=1e-4)
    assert not studies_to_review(moderator)


def test_a_study_of_unknown_data_alone_can_be_published(make_study, moderator, member, check_out):
    study = make_study({"P1/rest.csv": skin_csv()})
    with pytest.raises(InputError, match="Nothing that you may check out"):
        check_out(member, study)
    review(moderator, study.slug, only_item(study), TypePolicy("eda", "Why.", LEVELS, LEVELS, 4))
    (recording,) = recordings_in(check_out(member, study))
    assert [(s.label, s.end_s) for s in recording.spans] == [("rest", 180)]


def test_rejected_or_private_data_stays_held(skin, owner, moderator, verified, check_out):
    item = only_item(skin)
    with pytest.raises(InputError, match="why"):
        review(moderator, skin.slug, item, None)
    review(moderator, skin.slug, item, "physiology")
    check_out(verified, skin)
    review(moderator, skin.slug, item, None, "On second thought, no.")
    with pytest.raises(Refused, match="access has changed"):
        release_files(verified, verified.checkouts.get().pk)
    describe_held(owner, skin.slug, *item, "Now explained.", kept_private=False)
    assert [study.waiting for study in studies_to_review(moderator)] == [1]
    review(moderator, skin.slug, item, "physiology")
    describe_held(owner, skin.slug, *item, "Now explained.", kept_private=True)
    assert signals_in(check_out(verified, skin)) == [("acc", 100)]
    assert items_to_review(moderator, skin.slug)[1] == []


def test_a_moderator_cannot_get_round_consent_or_a_contributors_rule(
    skin, make_study, owner, moderator
):
    full = dict.fromkeys(LEVELS, "full")
    capped = make_study({"P1/rest.csv": skin_csv()}, consent="aggregate")
    review(moderator, capped.slug, only_item(capped), TypePolicy("eda", "Why.", full, full, 4))
    with pytest.raises(Refused, match="aggregate results only"):
        preview_checkout(moderator, [capped.slug])
    review(moderator, skin.slug, only_item(skin), "physiology")
    set_rules(owner, skin.slug, '[[rules]]\nid="a"\nreason="No."\ndrop="strain_ohm"')
    with pytest.raises(Conflict, match="rules refer to strain_ohm"):
        review(moderator, skin.slug, dict.fromkeys(only_item(skin), "other"), "eda")
    with pytest.raises(InputError, match="cannot become 'location'"):
        review(moderator, skin.slug, only_item(skin), "location")
    owner.is_moderator = True
    with pytest.raises(Refused, match="Another moderator"):
        review(owner, skin.slug, only_item(skin), "eda")


def test_a_changed_type_policy_holds_at_once(skin, owner, moderator, member, check_out):
    review(moderator, skin.slug, only_item(skin), TypePolicy("eda", "Why.", LEVELS, LEVELS, 4))
    assert len(signals_in(check_out(member, skin))) == 2
    write_type_policy(moderator, TypePolicy("eda", "No.", NOTHING, NOTHING, 4), replacing=True)
    assert signals_in(check_out(member, skin)) == [("acc", 50)]
    assert owner.notices.latest("pk").subject.startswith("A policy has changed")


def test_a_moderator_verifies_an_affiliation_but_not_their_own(member, moderator):
    stale = affiliations.claim_affiliation(member, "Harmless College", "de", "My page.")
    claim = affiliations.claim_affiliation(member, "North Uni", "Germany", "My page.")
    with pytest.raises(NotFound):
        affiliations.answer_claim(moderator, stale.pk, accept=True)
    affiliations.answer_claim(moderator, claim.pk, accept=True, affiliation="North University")
    member.refresh_from_db()
    assert member.credentials == "member (North University, DE; verified)"
    affiliations.claim_affiliation(member, "Elsewhere", "FR", "Trust me.")
    member.refresh_from_db()
    assert (member.affiliation, member.country) == ("North University", "DE")
    own = affiliations.claim_affiliation(moderator, "North University", "DE", "Me.")
    with pytest.raises(Refused, match="Another moderator"):
        affiliations.answer_claim(moderator, own.pk, accept=True)
    affiliations.revoke_verification(moderator, "member", "Has left.")
    member.refresh_from_db()
    assert member.tier == "member"


def test_a_study_that_is_taken_down_gives_nothing_until_restored(
    make_study, owner, moderator, member, api, check_out, work
):
    study = make_study()
    check_out(member, study)
    question = {"studies": [study.slug], "measure": "steps.steps", "stat": "mean", "epsilon": 1}
    query = api(member).post("/api/v1/queries/", question, "application/json").json()
    work()
    take_down(moderator, study.slug, "No ethics approval.")
    assert api(member).get("/api/v1/studies/").json()["count"] == 0
    assert api(member).get(f"/api/v1/studies/{study.slug}/").status_code == 404
    assert api(member).get(f"/api/v1/queries/{query['id']}/").status_code == 403
    with pytest.raises(Refused, match="took the study down"):
        release_files(member, member.checkouts.get().pk)
    assert len(recordings_in(check_out(owner, study))) == 2
    assert "No ethics approval." in mail.outbox[-1].body
    restore(add_user("second", moderator=True), study.slug)
    assert len(recordings_in(check_out(member, study))) == 2
