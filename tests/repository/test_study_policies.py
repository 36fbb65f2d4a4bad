"""A contributor's own rules, set on the page, and the proposals and agreements that they need."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from decimal import Decimal

import pytest
from django.core import mail
from django.db import connection
from django.utils import timezone

from ingest.errors import InputError
from repository.access import proposals, services
from repository.access.access_by_tier import own_consent_text
from repository.access.policy import Policy
from repository.accounts.services import add_user
from repository.audit.models import Event
from repository.checkouts import services as checkouts
from repository.checkouts.file_release import release_files
from repository.checkouts.selection import Selection
from repository.errors import Conflict, Refused
from repository.queries.services import ask
from repository.uploads.chunks import remove_file
from repository.uploads.originals import complete_files
from repository.uploads.services import start_ingest
from repository.workflows.change_policy import confirm_names, set_rules
from repository.workflows.publish import publish
from tests.samples import (
    HEADER,
    document,
    noise_wav,
    read,
    recordings_in,
    resting,
    signals_in,
    table,
    track_csv,
    walk_csv,
)

ANY_FILE = "{participant}/{label}_*.*"
SOUND_AND_PLACE = {"P1/walk_a.wav": noise_wav(), "P1/walk_b.csv": track_csv()}


@pytest.fixture
def limit(browse, owner):
    def on_page(study, **fields):
        fields["version"] = Policy.of(study).number
        response = browse(owner).post(f"/studies/{study.slug}/policy/", fields)
        assert response.status_code == 302, response.text

    return on_page


def types_in(files):
    return {name.removesuffix("_features") for name, _ in signals_in(files)}


def test_a_lower_rate_for_other_institutions(make_study, limit, verified, check_out):
    study = make_study({"P1/walk.csv": walk_csv()})
    limit(study, outside_rate_hz=25)
    colleague = add_user("colleague", "verified", affiliation=" north  UNIVERSITY")
    pretender = add_user("pretender", affiliation="North University")
    assert signals_in(check_out(colleague, study)) == [("acc", 100)]
    assert signals_in(check_out(pretender, study)) == [("acc", 25)]
    assert signals_in(check_out(verified, study)) == [("acc", 25)]
    assert checkouts.preview_checkout(verified, [study.slug]).levels == {"motion": "reduced"}


def test_a_column_only_after_an_agreement(make_study, limit, verified, approve, check_out):
    times_s = [row / 50 for row in range(200)]
    rows = table(
        f"{HEADER},mag_x (uT),mag_y (uT),mag_z (uT)", times_s, *resting(200), *resting(200, 48)
    )
    study = make_study({"P1/walk.csv": rows, "participants.csv": "id,age,bmi\nP1,30,22\n"})
    approve(verified, study)
    guarded = ["mag", "acc.z", "participants.bmi"]
    limit(study, guarded_columns=guarded, agreement_text="No tracking.")

    def columns():
        files = check_out(verified, study)
        streams = recordings_in(files)[0].named_streams()
        names = [f"{name}.{c}" for name, stream in streams.items() for c in stream.channels]
        return names + document(files, "participants.csv").split()[0].split(",")[1:]

    assert columns() == ["acc.x", "acc.y", "age"]
    (released,) = (data for name, data in check_out(verified, study).items() if ".h5" in name)
    assert [column.name for column in read(released)[0].unknown] == ["acc_x", "acc_y"]
    for measure in ("steps.steps", "participants.bmi"):
        with pytest.raises(Refused, match="Accept the agreement columns"):
            ask(verified, [study.slug], measure, "mean", Decimal(1))
    (remedy,) = checkouts.preview_checkout(verified, [study.slug]).shares[0].remedies
    (agreement,) = Policy.of(study).own.agreements
    proposals.accept_agreement(verified, study.slug, remedy.subject, agreement.digest)
    assert len(columns()) == 8
    assert "No tracking." in document(check_out(verified, study), "LICENSE.txt")
    limit(study, guarded_columns=guarded, agreement_text="No tracking, and no sale.")
    assert len(columns()) == 3
    with pytest.raises(Conflict, match="words have changed"):
        proposals.accept_agreement(verified, study.slug, agreement.id, agreement.digest)


@pytest.mark.parametrize(("first", "second"), [("audio", "location"), ("location", "audio")])
def test_audio_and_location_never_meet(first, second, make_study, limit, verified, check_out):
    study = make_study(SOUND_AND_PLACE, pattern=ANY_FILE)
    limit(study, keep_audio_from_location="on")
    with pytest.raises(Refused, match=f"For {first}: Leave {second} out of this request"):
        check_out(verified, study)
    assert types_in(check_out(verified, study, data_types=[first])) == {first}
    with pytest.raises(Refused, match="in either order"):
        check_out(verified, study, data_types=[second])
    assert types_in(check_out(verified, study)) == {first}


def test_fast_motion_counts_as_audio_beside_location(make_study, limit, member, approve, check_out):
    files = {"P1/walk_a.csv": walk_csv(rate_hz=400), "P1/walk_b.csv": track_csv()}
    study, other = make_study(files, pattern=ANY_FILE), add_user("other")
    limit(study, keep_audio_from_location="on")
    approve(member, study), approve(other, study)
    assert signals_in(check_out(member, study, data_types=["motion"])) == [("acc", 400)]
    assert signals_in(check_out(member, study)) == [("acc", 400)]
    assert signals_in(check_out(other, study))[:2] == [("acc", 50), ("location", 0.02)]


def test_concurrent_requests_get_one_of_the_two(threads_db, make_study, limit, monkeypatch):
    study = make_study(SOUND_AND_PLACE, pattern=ANY_FILE)
    limit(study, keep_audio_from_location="on")
    user, together = add_user("racer", "verified"), threading.Barrier(6)
    decide, first_try = checkouts._decide, threading.local()

    def decide_then_wait(*arguments):
        """All six have decided, on the same facts, before any is granted."""
        offer = decide(*arguments)
        if not vars(first_try):
            first_try.done = together.wait(60)
        return offer

    def attempt(data_type):
        try:
            checkouts.create_checkout(user, [study.slug], Selection([data_type]), accept_terms=True)
            return data_type
        except Refused:
            return None
        finally:
            connection.close()

    monkeypatch.setattr(checkouts, "_decide", decide_then_wait)
    with ThreadPoolExecutor(6) as pool:
        granted = list(filter(None, pool.map(attempt, ["audio", "location"] * 3)))
    assert granted == [study.holdings.get().data_type] * 3


def test_a_proposal_first(make_study, limit, owner, verified, check_out, work, monkeypatch):
    study = make_study({"P1/walk.csv": walk_csv()})
    limit(study, proposal_first="on")
    with pytest.raises(Refused, match="Send the contributor a proposal"):
        check_out(verified, study)
    with pytest.raises(Refused, match="approve a proposal"):
        ask(verified, [study.slug], "steps.steps", "mean", Decimal(1))
    refused = proposals.send_proposal(verified, study.slug, "Curiosity.")
    with pytest.raises(Conflict, match="still waiting"):
        proposals.send_proposal(verified, study.slug, "Again.")
    proposals.answer_proposal(owner, refused.pk, "refused", "Say more.")
    with pytest.raises(Conflict, match="is refused"):
        proposals.answer_proposal(owner, refused.pk, "approved")
    proposal = proposals.send_proposal(verified, study.slug, "To compare cadence.")
    today = timezone.now().date()
    with pytest.raises(InputError, match="between today and five years"):
        proposals.answer_proposal(owner, proposal.pk, "approved", until=today - timedelta(days=1))
    proposals.answer_proposal(owner, proposal.pk, "approved", until=today + timedelta(days=1))
    assert signals_in(check_out(verified, study)) == [("acc", 100)]

    checkout, later = verified.checkouts.get(), timezone.now() + timedelta(days=3)
    with monkeypatch.context() as patched:
        patched.setattr(timezone, "now", lambda: later)
        with pytest.raises(Refused, match="access has changed"):
            release_files(verified, checkout.pk)
    proposals.answer_proposal(owner, proposal.pk, "revoked")
    for file in checkout.files.all():
        with pytest.raises(Refused, match="access has changed"):
            release_files(verified, checkout.pk, file.name)
    work()
    for address in (owner.email, verified.email):
        subjects = [m.subject.split()[2] for m in mail.outbox if m.to == [address]]
        assert subjects == ["sent:", "refused:", "sent:", "approved:", "revoked:"]
    assert "verified (South Institute, DE; verified)" in mail.outbox[0].body
    assert "Curiosity." in mail.outbox[0].body


def test_personal_data_goes_only_to_listed_countries(make_study, verified, approve, settings):
    study, settings.COUNTRIES = make_study(), frozenset({"DE", "FR"})
    assert checkouts.preview_checkout(verified, [study.slug]).episodes == 2
    abroad = add_user("abroad", "verified", country="United States")
    unverified = add_user("unverified", country="DE")
    for user in (abroad, unverified):
        approve(user, study)
        with pytest.raises(Refused, match="countries that the operator lists") as refusal:
            checkouts.preview_checkout(user, [study.slug])
        assert ("Have a moderator verify" in str(refusal.value)) == (user is unverified)


def test_each_release_records_its_policy_version(make_study, limit, owner, verified, check_out):
    study = make_study({"P1/walk.csv": walk_csv()})
    check_out(verified, study)
    limit(study, outside_rate_hz=25)
    with pytest.raises(Refused, match="access has changed"):
        release_files(verified, verified.checkouts.get().pk)
    limit(study, outside_rate_hz=25)
    limit(study, outside_rate_hz=30)
    (recording,) = recordings_in(check_out(verified, study))
    assert json.loads(recording.attributes["policy"])["study"] == 2
    released = Event.objects.filter(action="release.recordings").order_by("pk")
    assert [event.details["policy"]["study"] for event in released] == [0, 2]
    assert "25" in services.versioned_rules(owner, study.slug, 1)[1]
    with pytest.raises(Conflict, match="changed meanwhile"):
        set_rules(owner, study.slug, "", based_on=1)


def test_free_text_labels_wait_for_confirmation(make_study, owner, verified, check_out):
    study = make_study({"P1/walking.csv": walk_csv(), "P1/tai chi.csv": walk_csv()})

    def labels():
        return {s.label for each in recordings_in(check_out(verified, study)) for s in each.spans}

    assert labels() == {"walking"}
    confirm_names(owner, study.slug, ["tai chi"], [])
    with pytest.raises(Refused, match="access has changed"):
        release_files(verified, verified.checkouts.get().pk)
    assert labels() == {"tai chi"}
    with pytest.raises(InputError, match="no label 'yoga'"):
        confirm_names(owner, study.slug, ["yoga"], [])


def test_a_draft_is_previewed_by_tier_and_its_rules_are_checked_on_publishing(
    make_study, limit, owner, browse, work
):
    study = make_study(SOUND_AND_PLACE | {"P1/walk_c.csv": walk_csv()}, False, pattern=ANY_FILE)
    limit(study, outside_rate_hz=20, guarded_columns=["location"], agreement_text="Words.")
    views = browse(owner).get(f"/studies/{study.slug}/preview/").context["preview"].views
    assert {view.who: [plot.title for plot in view.plots][:2] for view in views} == {
        "Member": ["acc, 20 Hz", "audio_features, 1 Hz"],
        "Verified": ["audio, 100 Hz", "acc, 20 Hz"],
        "Verified, at your institution": ["audio, 100 Hz", "acc, 100 Hz"],
        "Approved": ["audio, 8,000 Hz", "acc, 20 Hz"],
        "Approved, with every agreement accepted": ["audio, 8,000 Hz", "location, every 60 s"],
    }
    assert views[0].plots[0].lines[0].count("h0") == 60
    assert Event.objects.filter(action="release.preview").count() == 1
    remove_file(owner, complete_files(study)["P1/walk_b.csv"].pk)
    start_ingest(owner, study.slug)
    work()
    with pytest.raises(InputError, match="no column 'location'"):
        publish(owner, study.slug)


def test_the_consent_text_follows_the_real_policy(make_study, limit, owner):
    files = {"P1/walk_a.csv": walk_csv(), "P1/walk_b.wav": noise_wav()}
    study = make_study(files, False, pattern=ANY_FILE, epsilon=4)
    text = own_consent_text(owner, study.slug)
    assert "Sound\n- Anyone with an account: loudness per second." in text
    assert "ε = 4 " in text
    assert "Where you were" not in text
    limit(study, proposal_first="on", outside_rate_hz=25)
    text = own_consent_text(owner, study.slug)
    assert "Sound\n- Anyone with an account: nothing." in text
    assert "approved: samples as recorded.\n\nThese limits" in text  # as a colleague could get it
    assert "motion is at most 25 Hz" in text
