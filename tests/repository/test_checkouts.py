import csv
import hashlib
import json
import os
import subprocess
import sys
import zipfile
from collections import Counter
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from django.core.files.storage import default_storage
from django.utils import timezone

from ingest.errors import InputError
from repository.audit.models import Event
from repository.checkouts import services
from repository.checkouts.expiry import clear_expired
from repository.checkouts.file_release import release_files
from repository.checkouts.selection import Selection
from repository.checkouts.services import create_checkout
from repository.errors import Refused
from repository.studies.models import Study
from repository.vault import objects
from repository.vault.keys import Damaged
from repository.vault.models import VaultObject
from repository.workflows.change_policy import confirm_names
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
    wav,
    write_folder,
)


def test_pseudonyms_are_steady_for_one_recipient_and_shared_with_none(
    make_study, member, verified, check_out
):
    study = make_study()
    first, again, other = (check_out(user, study) for user in (member, member, verified))
    assert first == again
    names = [
        {part for name in files if ".h5" in name for part in name[:-3].split("_")[1:]}
        for files in (first, other)
    ]
    assert (len(names[0]), names[0] & names[1]) == (4, set())


def test_one_participants_consent_holds_them_back(make_study, verified, owner, check_out):
    files = {"P1/a.csv": walk_csv(rate_hz=100), "P2/a.csv": walk_csv(rate_hz=80)}
    study = make_study(files | {"participants.csv": "Participant;Consent\np2;Aggregate\n"})
    assert signals_in(check_out(verified, study)) == [("acc", 100)]
    assert signals_in(check_out(owner, study)) == [("acc", 80), ("acc", 100)]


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
    assert signals_in(check_out(member, study)) == [("acc", 50)] * 2
    assert signals_in(check_out(verified, study)) == [("acc", 50), ("acc", 50), ("acc", 100)]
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
        release_files(verified, checkout.pk)
    verified.tier = "verified"
    later = timezone.now() + timedelta(days=8)
    monkeypatch.setattr(timezone, "now", lambda: later)
    with pytest.raises(Refused, match="expired"):
        release_files(verified, checkout.pk)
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


def test_labels_stay_behind_with_the_data_that_they_describe(make_study, member, owner, check_out):
    labels = "start_s,end_s,label\n0,0.5,{}\n"
    files = {"P1/walk_acc.csv": walk_csv(), "P1/walk_acc.labels.csv": labels.format("turn")}
    files |= {
        "P1/walk_mic.wav": wav(np.zeros(8000)),
        "P1/walk_mic.labels.csv": labels.format("my PIN"),
    }
    study = make_study(files, pattern="{participant}/{label}_*.*")
    confirm_names(owner, study.slug, ["walk", "turn", "my PIN"], [])
    for user, expected in [(member, {"walk", "turn"}), (owner, {"walk", "turn", "my PIN"})]:
        (recording,) = recordings_in(check_out(user, study))
        assert {span.label for span in recording.spans} == expected


def test_a_transcript_goes_only_with_its_words(make_study, owner, member, verified, check_out):
    motion = table(HEADER, np.arange(300) / 100, *resting(300))
    spans = "start_s,end_s,label\n0,1,my PIN\n1,2,left\n2,3,S1\n"
    files = {"P1/talk.csv": motion, "P1/talk.wav": noise_wav(3), "P1/talk.labels.csv": spans}
    study = make_study(files, pattern="{participant}/{episode}.*")
    confirm_names(owner, study.slug, ["my PIN", "left", "S1"], [])
    for user, expected in [(member, []), (verified, ["S1"]), (owner, ["my PIN", "left", "S1"])]:
        assert [span.label for span in recordings_in(check_out(user, study))[0].spans] == expected


def test_an_episode_of_which_nothing_remains_is_left_out(make_study, member, check_out):
    study = make_study({"P1/a.csv": walk_csv(), "P1/b.csv": walk_csv(0, duration_s=0.05)})
    assert signals_in(check_out(member, study)) == [("acc", 50)]


def test_asking_again_finds_the_prepared_files_unless_access_changed(make_study, member):
    slugs = [make_study().slug]
    first = services.create_checkout(member, slugs, accept_terms=True)
    assert services.create_checkout(member, slugs, accept_terms=True) == first
    member.tier = "verified"
    assert services.create_checkout(member, slugs, accept_terms=True) != first


def test_every_cell_of_the_default_table_is_released_in_its_form(
    make_study, member, verified, approve, check_out
):
    pulse = table("time (s),ppg", np.arange(3000) / 50, np.sin(np.arange(3000)).round(3))
    files = {"P1/walk_a.csv": walk_csv(), "P1/walk_b.wav": noise_wav(), "P1/walk_c.csv": pulse}
    files["P1/walk_d.csv"] = track_csv()
    lab, home = (
        make_study(files, pattern="{participant}/{label}_*.*", environment=place)
        for place in ("lab", "home")
    )
    minutely = 0.02
    loudness, pulses, travel = (
        ("audio_features", 1),
        ("ppg_features", minutely),
        ("location_features", minutely),
    )
    assert signals_in(check_out(member, lab)) == [("acc", 50), loudness]
    body_sounds = [("acc", 100), ("audio", 100), loudness]
    assert signals_in(check_out(verified, lab)) == [*body_sounds, travel, pulses]
    assert signals_in(check_out(verified, home)) == [("acc", 50), loudness, travel, pulses]
    approve(member, lab), approve(member, home)
    rest = [("location", minutely), travel, ("ppg", 50)]
    assert signals_in(check_out(member, lab)) == [("acc", 100), ("audio", 8000), *rest]
    assert signals_in(check_out(member, home)) == [*body_sounds, *rest]


@pytest.fixture
def cohort(make_study):
    files = {f"P{n}/{'sit' if n % 4 else 'walk'}.csv": walk_csv(duration_s=3) for n in range(21)}
    rows = [f"P{n},{21 + 2 * n},{'fm'[n % 2]},p{n}@example.org,=1+{n % 2}," for n in range(21)]
    rows[20] += "aggregate"
    files["participants.csv"] = "\n".join(["participant,age,sex,contact,@cohort,consent", *rows])
    return make_study(files)


def test_the_participants_table_follows_the_tier(cohort, member, verified, approve, check_out):
    assert not any("participants" in name for name in check_out(member, cohort))
    files = check_out(verified, cohort)
    header, *rows = csv.reader(document(files, "participants.csv").splitlines())
    assert header == ["participant", "age", "sex"]
    assert {row[0] for row in rows} == {r.attributes["participant"] for r in recordings_in(files)}
    assert set(Counter(tuple(row[1:]) for row in rows).values()) == {5}
    assert json.loads(document(files, "transforms.json"))["participants"]["smallest_group"] == 5
    approve(verified, cohort)
    _, *rows = csv.reader(document(check_out(verified, cohort), "participants.csv").splitlines())
    assert sorted(int(row[1]) for row in rows) == list(range(21, 60, 2))


def test_a_filter_uses_only_what_the_requester_may_see(cohort, owner, member, verified, check_out):
    def count(user, **selection):
        return services.preview_checkout(user, [cohort.slug], Selection(**selection)).episodes

    assert count(verified, where=["age>=40", "sex=f"]) == 5
    assert count(member, labels=["WALK"]) == 5
    with pytest.raises(InputError, match="Nothing that you may check out matches"):
        count(verified, where=["age=21"])
    refusals = set()
    for user, title in [(member, "age"), (verified, "contact"), (verified, "absent")]:
        with pytest.raises(Refused) as refusal:
            count(user, where=[f"{title}=1"])
        refusals.add(str(refusal.value).replace(title, ""))
    assert len(refusals) == 1
    confirm_names(owner, cohort.slug, ["sit"], ["age"])
    with pytest.raises(InputError, match="Nothing that you may check out matches"):
        count(member, labels=["walk"])


def test_a_selection_across_the_catalogue_and_its_summary(make_study, member, api):
    make_study(environment="home")
    make_study({"P1/walk.csv": walk_csv(rate_hz=25), "P1/run.csv": walk_csv()})
    make_study({"P1/walk.wav": noise_wav()}, pattern="{participant}/{label}.wav")

    def preview(**selection):
        body = {"whole_catalogue": True} | selection
        return api(member).post("/api/v1/checkouts/preview/", body, "application/json").json()

    offer = preview()
    assert (offer["episodes"], offer["labels"]) == (3, {"run": 1, "walk": 2})
    assert [
        (s["name"], s["episodes"], s["rates_hz"], s["transform"]) for s in offer["signals"]
    ] == [
        ("acc", 2, [25, 50], "at most 50 Hz, anti-aliased"),
        ("audio_features", 1, [1, 1], "loudness per second"),
    ]
    assert offer["signals"][0]["columns"] == {f"{axis} (m/s^2)": 2 for axis in "xyz"}
    assert [r["step"] for r in offer["shares"][0]["remedies"]] == ["verify", "propose"]
    assert preview(data_types=["motion"], labels=["walk"])["episodes"] == 1
    assert preview(environments=["home"])["code"] == "bad_input"
    assert "no data type" in preview(data_types=["sound"])["detail"]


def test_csv_reads_back_and_holds_no_formula(cohort, owner, make_study, verified, check_out):
    spans = 'start_s,end_s,label\n0,1,"=HYPERLINK(""x"")"\n1,2,a;@b\n2,3,-5\n'
    study = make_study({"P1/walk.csv": walk_csv(), "P1/walk.labels.csv": spans})
    confirm_names(owner, study.slug, ['=HYPERLINK("x")', "a;@b", "-5"], [])
    files = check_out(verified, study, format="csv")
    _, *rows = csv.reader(document(files, "labels.csv").splitlines())
    assert [row[2] for row in rows] == ['\'=HYPERLINK("x")', "a;'@b", "-5"]
    (stored,) = recordings_in(check_out(verified, study))
    again = read(document(files, "_acc.csv"))[0].stream("acc")
    assert np.array_equal(again.values, stored.stream("acc").values)
    np.testing.assert_allclose(again.times_s, stored.stream("acc").times_s, atol=1e-8)
    confirm_names(owner, cohort.slug, [], ["@cohort"])
    people = document(check_out(verified, cohort), "participants.csv")
    assert {row[1] for row in csv.reader(people.splitlines())} == {"'@cohort", "'=1+0", "'=1+1"}


@pytest.mark.parametrize("format", ["hdf5", "csv", "parquet", "bids"])
def test_each_format_has_checksums_licence_citation_and_transforms(
    format, make_study, member, check_out
):
    study = make_study(license="CC-BY-4.0", title="Ears & {braces}", authors=["A lab"])
    files = check_out(member, study, format=format)
    listed = dict(reversed(line.split("  ")) for line in document(files, "SHA256SUMS").splitlines())
    del files["SHA256SUMS"]
    assert listed == {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    assert "https://spdx.org/licenses/CC-BY-4.0.html" in document(files, "LICENSE.txt")
    assert r"Ears \& \textbraceleft{}braces" in document(files, "citation.bib")
    record = json.loads(document(files, "transforms.json"))
    assert record["policy"]["study"] == 0
    for episode in record["episodes"]:
        assert set(episode["files"]) <= files.keys()
        assert episode["transforms"][0]["transforms"] == ["at most 50 Hz, anti-aliased"]


@pytest.mark.slow
def test_motion_bids_passes_the_validator(cohort, make_study, verified, check_out, tmp_path):
    mixed = make_study(
        {"P1/walk_a.csv": walk_csv(), "P1/walk_b.wav": noise_wav(), "P2/sit_b.wav": noise_wav()},
        pattern="{participant}/{label}_*.*",
        placement="left ear\t=1",
    )
    files = check_out(verified, cohort, mixed, format="bids")
    command = [Path(sys.executable).with_name("bids-validator-deno"), "--format", "json"]
    offline = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "deno")}
    folder = write_folder(tmp_path / "bids", files)
    done = subprocess.run([*command, folder], capture_output=True, env=offline, timeout=120)
    report = json.loads(done.stdout)
    assert [each for each in report["issues"]["issues"] if each["severity"] == "error"] == []
    assert (done.returncode, len(report["summary"]["subjects"])) == (0, 21)
    # The validator looks at neither the samples nor the channels.
    name = next(name for name in files if name.endswith("task-sit_tracksys-acc_motion.tsv"))
    channels = files[name.replace("motion.tsv", "channels.tsv")].decode().splitlines()
    assert [line.split("\t")[2] for line in channels] == ["type", *["ACCEL"] * 3, "LATENCY"]
    rows = np.loadtxt(folder / name, delimiter="\t")
    np.testing.assert_allclose(rows[:, 3], np.arange(300) / 100, atol=1e-6)
    assert np.linalg.norm(rows[:, :3], axis=1).mean() == pytest.approx(9.81, abs=0.1)
    assert any(name.startswith("sourcedata/") and "audio" in name for name in files)


@pytest.mark.parametrize("zip64_from", [zipfile.ZIP64_LIMIT, 20_000])
def test_downloads_can_be_resumed(zip64_from, make_study, member, work, api, browse, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", zip64_from)
    checkout = services.create_checkout(member, [make_study().slug], accept_terms=True)
    work()
    one = f"/api/v1/checkouts/{checkout.pk}/files/{checkout.files.latest('size').name}"
    for client, path in [
        (api(member), one),
        (browse(member), f"/checkouts/{checkout.pk}/download/"),
    ]:
        first = client.get(path)
        whole = first.getvalue()
        assert int(first["Content-Length"]) == len(whole)
        rest = client.get(path, headers={"Range": "bytes=9000-", "If-Range": first["ETag"]})
        assert (rest.status_code, rest.getvalue()) == (206, whole[9000:])
        assert client.get(path, headers={"Range": "bytes=5-9"}).getvalue() == whole[5:10]
        assert client.get(path, headers={"Range": "bytes=-7"}).getvalue() == whole[-7:]
        assert (
            client.get(path, headers={"Range": "bytes=9-", "If-Range": '"x"'}).getvalue() == whole
        )
        assert client.get(path, headers={"Range": f"bytes={len(whole)}-"}).status_code == 416


def test_expired_files_are_destroyed_and_a_damaged_checkout_is_not_reused(
    make_study, member, work, monkeypatch
):
    slugs = [make_study().slug]
    before = VaultObject.objects.count()
    checkout = services.create_checkout(member, slugs, accept_terms=True)
    work()
    default_storage.delete(checkout.files.first().content.storage_name)
    with pytest.raises(Damaged):
        [b"".join(each.chunks) for each in release_files(member, checkout.pk)]
    assert services.create_checkout(member, slugs, accept_terms=True) != checkout
    work()
    later = timezone.now() + timedelta(days=8)
    monkeypatch.setattr(timezone, "now", lambda: later)
    clear_expired()
    objects.sweep()
    assert VaultObject.objects.count() == before


def test_a_studys_document_is_decided_for_that_study_alone(make_study, member, work):
    kept, lost = make_study(), make_study({"P7/walk.csv": walk_csv(140)})
    checkout = create_checkout(member, [kept.slug, lost.slug], accept_terms=True)
    work()
    Study.objects.filter(pk=lost.pk).update(taken_down_at=timezone.now())
    assert release_files(member, checkout.pk, f"{kept.slug}.transforms.json")
    shared = checkout.files.filter(item=None).exclude(name__startswith=kept.slug)
    assert shared.count() == 6
    for file in shared:
        with pytest.raises(Refused):
            release_files(member, checkout.pk, file.name)
