import io
from datetime import timedelta

import numpy as np
import pytest
from django.utils import timezone

from ingest.hdf5 import read_recording
from repository.audit.models import Event
from repository.checkouts import services
from repository.errors import Refused
from tests.samples import HEADER, resting, table, walk_csv, wav


@pytest.fixture
def check_out(work):
    def run(user, study):
        checkout = services.create_checkout(user, [study.slug], accept_terms=True)
        work()
        return {d.name: b"".join(d.chunks) for d in services.release_files(user, checkout.pk)}

    return run


def rates(files):
    recordings = [read_recording(io.BytesIO(data)) for data in files.values()]
    return sorted((n, round(s.rate_hz)) for r in recordings for n, s in r.named_streams().items())


def test_pseudonyms_are_steady_for_one_recipient_and_shared_with_none(
    make_study, member, verified, check_out
):
    study = make_study()
    first, again, other = (check_out(user, study) for user in (member, member, verified))
    assert first == again
    names = [
        {part for name in files for part in name[:-3].split("_")[1:]} for files in (first, other)
    ]
    assert (len(names[0]), names[0] & names[1]) == (4, set())


def test_nothing_identifying_goes_out(make_study, verified, check_out):
    rows = table(
        f"{HEADER},MARKcolumn", 1_700_000_000 + np.arange(99) / 50, *resting(99), ["MARKcell"] * 99
    )
    files = {"MARKname/walk_MARKfile.csv": f"MARKtitle\n{rows}"}
    files |= {
        "MARKname/walk_mic.csv": wav(np.zeros(80)),
        "participants.csv": "id,age\nMARKname,MARKage",
    }
    study = make_study(files, pattern="{participant}/{label}_*.csv")
    ((name, data),) = check_out(verified, study).items()
    assert b"MARK" not in name.encode() + data
    assert "MARK" not in str(list(Event.objects.values()))
    recording = read_recording(io.BytesIO(data))
    assert (list(recording.named_streams()), recording.start_ns) == (["acc"], 0)
    assert [span.label for span in recording.spans] == ["walk"]


def test_one_participants_consent_holds_them_back(make_study, verified, owner, check_out):
    files = {"P1/a.csv": walk_csv(rate_hz=100), "P2/a.csv": walk_csv(rate_hz=80)}
    study = make_study(files | {"participants.csv": "Participant;Consent\np2;Aggregate\n"})
    assert rates(check_out(verified, study)) == [("acc", 100)]
    assert rates(check_out(owner, study)) == [("acc", 80), ("acc", 100)]


def test_a_participant_cannot_loosen_the_studys_consent(make_study, verified):
    files = {"P1/a.csv": walk_csv(), "participants.csv": "participant,consent\nP1,share\n"}
    with pytest.raises(Refused, match="aggregate results only"):
        services.preview_checkout(verified, [make_study(files, consent="aggregate").slug])


def test_each_episode_is_decided_by_its_own_length_and_rate(
    make_study, member, verified, check_out
):
    long = table(HEADER, np.r_[np.arange(300), 400_000 + np.arange(300)] / 100, *resting(600))
    study = make_study(
        {"P1/a.csv": walk_csv(), "P1/b.csv": long, "P1/c.csv": walk_csv(rate_hz=400)}
    )
    assert rates(check_out(member, study)) == [("acc", 50)] * 2
    assert rates(check_out(verified, study)) == [("acc", 50), ("acc", 50), ("acc", 100)]
    assert services.preview_checkout(verified, [study.slug]).levels == {"motion": "reduced"}


def test_a_refusal_is_the_same_whatever_the_recordings_hold(make_study, member):
    long = table(HEADER, np.r_[np.arange(300), 400_000 + np.arange(300)] / 100, *resting(600))
    messages = set()
    for content in (walk_csv(), long):
        study = make_study({"P1/a.csv": content}, consent="aggregate")
        with pytest.raises(Refused) as refusal:
            services.preview_checkout(member, [study.slug])
        messages.add(str(refusal.value).replace(study.slug, ""))
    assert len(messages) == 1


def test_the_terms_must_be_accepted(make_study, member):
    with pytest.raises(Refused, match="terms"):
        services.create_checkout(member, [make_study().slug], accept_terms=False)
    assert not member.checkouts.exists()


def test_access_is_decided_again_at_download(make_study, verified, work, monkeypatch):
    checkout = services.create_checkout(verified, [make_study().slug], accept_terms=True)
    work()
    verified.tier = "member"
    with pytest.raises(Refused, match="access has changed"):
        services.release_files(verified, checkout.pk)
    verified.tier = "verified"
    later = timezone.now() + timedelta(days=8)
    monkeypatch.setattr(timezone, "now", lambda: later)
    with pytest.raises(Refused, match="expired"):
        services.release_files(verified, checkout.pk)
    assert not Event.objects.filter(action="release.recordings").exists()


def test_each_upload_decision_and_release_is_audited(make_study, member, verified, check_out):
    study = make_study(environment="home")
    with pytest.raises(Refused):
        check_out(member, study)
    check_out(verified, study)
    events = Event.objects.filter(study=study.slug).order_by("pk")
    assert [(e.actor, e.action, e.details.get("outcome")) for e in events] == [
        ("owner", "study.created", None),
        *[("owner", "upload.received", None)] * 2,
        ("owner", "upload.ingest_started", None),
        ("owner", "study.published", None),
        ("member", "decision.checkout", "refused"),
        ("verified", "decision.checkout", "granted"),
        ("verified", "release.recordings", None),
    ]
    assert events[6].details["decisions"] == [
        {"data_type": "motion", "level": "reduced", "rules": ["motion-outside-lab"]}
    ]


def test_labels_stay_behind_with_the_data_that_they_describe(
    make_study, verified, owner, check_out
):
    labels = "start_s,end_s,label\n0,0.5,{}\n"
    files = {"P1/walk_acc.csv": walk_csv(), "P1/walk_acc.labels.csv": labels.format("turn")}
    files |= {
        "P1/walk_mic.wav": wav(np.zeros(8000)),
        "P1/walk_mic.labels.csv": labels.format("my PIN"),
    }
    study = make_study(files, pattern="{participant}/{label}_*.*")
    for user, expected in [(verified, {"walk", "turn"}), (owner, {"walk", "turn", "my PIN"})]:
        (data,) = check_out(user, study).values()
        assert {span.label for span in read_recording(io.BytesIO(data)).spans} == expected


def test_an_episode_of_which_nothing_remains_is_left_out(make_study, member, check_out):
    study = make_study({"P1/a.csv": walk_csv(), "P1/b.csv": walk_csv(0, duration_s=0.05)})
    assert rates(check_out(member, study)) == [("acc", 50)]


def test_asking_again_finds_the_prepared_files_unless_access_changed(make_study, member):
    slugs = [make_study().slug]
    first = services.create_checkout(member, slugs, accept_terms=True)
    assert services.create_checkout(member, slugs, accept_terms=True) == first
    member.tier = "verified"
    assert services.create_checkout(member, slugs, accept_terms=True) != first
