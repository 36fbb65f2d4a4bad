"""`earshare record` on simulated devices, as someone without hardware would try it."""

import io
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from ingest.formats.registry import read_file
from ingest.hdf5 import read_recording
from policies.redaction import audio
from policies.release_forms import DEFAULT_SETTINGS

WHO = ("--participant", "P01", "--consent", "share")
MANIFEST = """title = "T"
environment = "lab"
consent = "{}"
simulated = true
[[files]]
pattern = "{}"
"""


@pytest.fixture
def study(tmp_path):
    return tmp_path / "study"


@pytest.fixture
def record(earshare, study):
    def run(*arguments, device="simulated", seconds=0.2):
        return earshare("record", study, "--device", device, "--seconds", seconds, *arguments)

    return run


def existing(study, consent="share", pattern="{participant}/{label}.csv", table=None):
    (study / "A").mkdir(parents=True)
    rows = "".join(f"{n / 50},0,{n % 3 / 10},9.8\n" for n in range(50))
    (study / "A/rest.csv").write_text("time (s),acc_x,acc_y,acc_z\n" + rows)
    (study / "study.toml").write_text(MANIFEST.format(consent, pattern))
    if table:
        (study / "participants.csv").write_bytes(table)


def test_two_ears_and_a_microphone_make_a_valid_study(earshare, record, study):
    others = ("--device", "simulated,side=right,rate=100", "--device", "simulated-mic")
    ran = record(
        *WHO, *others, "--label", "walking", "--json", device="simulated,side=left", seconds=1
    )
    (episode,) = ran.json["episodes"]
    report = earshare("validate", study, "--json").json
    assert (report["valid"], report["warnings"], report["left_out"]) == (True, [], [])
    assert (report["participants"], report["episodes"], report["labels"]) == (1, 1, ["walking"])
    streams = read_file(episode["file"]).recording.named_streams()
    assert list(streams) == ["acc_left", "gyro_left", "acc_right", "gyro_right", "audio"]
    assert [c["samples"] for c in episode["connections"]] == [
        {"imu": len(streams["acc_left"])},
        {"imu": len(streams["acc_right"])},
        {"audio": len(streams["audio"])},
    ]
    assert np.linalg.norm(streams["acc_left"].values, axis=1).mean() == pytest.approx(9.8, abs=1)
    manifest = (study / "study.toml").read_text()
    assert 'environment = "home"' in manifest
    assert "simulated = true" in manifest
    assert not list(study.rglob("*.journal"))


def test_it_asks_only_for_what_is_missing(record, study, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("Ada Lovelace\nP02\n\nyes\nAggregate\n"))
    ran = record()
    assert ran.status == 0, ran.err
    assert "'Ada Lovelace' cannot be a pseudonym" in ran.err
    assert ran.err.count("Consent: ") == 3
    assert (study / "participants.csv").read_text() == "participant,consent\nP02,aggregate\n"

    again = record("--participant", "p02")
    assert "P02 is already in this study, with the consent aggregate" in again.err
    assert len(list(study.glob("P02/*.h5"))) == 2
    unasked = record("--participant", "P03")
    assert (unasked.status, "--consent is missing" in unasked.err) == (2, True)


def test_consent_narrows_and_never_widens(earshare, record, study):
    assert record(*WHO).status == 0
    assert record("--participant", "P01", "--consent", "aggregate").status == 0
    assert (study / "participants.csv").read_text() == "participant,consent\nP01,aggregate\n"
    assert "would widen" in record(*WHO).err
    assert record("--participant", "P02", "--consent", "share").status == 0
    assert earshare("validate", study, "--json").json["episodes"] == 3


@pytest.mark.parametrize(
    ("before", "consent", "after"),
    [
        (None, "share", None),
        (None, "aggregate", b"participant,consent\nP01,aggregate\n"),
        (b"id,age\nA,30\n", "share", b"id,age\nA,30\n"),
        (b"id,age\nA,30\nP01,41\n", "aggregate", b"id,age,consent\nA,30,\nP01,41,aggregate\n"),
        (
            "\ufeffParticipant;Consent;Größe\r\nA;share;1,8\r\n".encode(),
            "share",
            "\ufeffParticipant;Consent;Größe\r\nA;share;1,8\r\nP01;share;\r\n".encode(),
        ),
    ],
)
def test_it_joins_a_study_of_other_files(earshare, record, study, before, consent, after):
    existing(study, table=before)
    ran = record("--participant", "P01", "--consent", consent)
    assert ran.status == 0, ran.err
    table = study / "participants.csv"
    assert (table.read_bytes() if table.exists() else None) == after
    report = earshare("validate", study, "--json").json
    assert (report["valid"], report["participants"], report["left_out"]) == (True, 2, [])


@pytest.mark.parametrize(
    ("setting", "arguments", "words"),
    [
        ({"table": "id,town\nA,Köln\n".encode("utf-16")}, (), "cannot edit this table"),
        ({"pattern": "{participant}/{label}.*"}, (), "does not go with"),
        ({"pattern": "A/{label}.csv"}, (), "does not go with"),
        ({}, ("--environment", "home"), "environment is lab, not home"),
        ({}, ("--device", "eSense-0332"), "Simulated and real"),
    ],
)
def test_a_study_that_it_would_spoil_is_refused_first(record, study, setting, arguments, words):
    existing(study, **setting)
    before = {path: path.read_bytes() for path in study.rglob("*.*")}
    ran = record("--participant", "P01", "--consent", "aggregate", *arguments)
    assert (ran.status, words in ran.err) == (2, True), ran.err
    assert {path: path.read_bytes() for path in study.rglob("*.*")} == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--device", "simulated,rate=500"), "rate is '500'. Make it a number from 1 to 100"),
        (("--device", "simulated,acc=3"), "one of: 2, 4, 8, 16"),
        (("--device", "simulated,side=top"), "one of: left, right"),
        (("--device", "simulated,rat=50"), "no setting 'rat'"),
        (("--participant", "../P01"), "cannot be a pseudonym"),
        (("--consent", "yes"), "Use one of: share, aggregate"),
        (("--seconds", "0"), "above zero"),
        (("--labels", "a,,b"), "cannot be a label"),
        (("--protocol", "absent.toml"), "absent.toml: cannot be opened"),
    ],
)
def test_bad_options_leave_nothing_behind(record, study, arguments, words):
    ran = record(*WHO, *arguments)
    assert (ran.status, words in ran.err) == (2, True), ran.err
    assert not study.exists()


def test_the_manuals_protocol_labels_each_step(earshare, study, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/recording.md").read_text()
    text = re.sub(
        r"seconds = \d+", "seconds = 0.25", re.search("```toml\n(.*?)```", manual, re.S)[1]
    )
    (tmp_path / "protocol.toml").write_text(text)
    ran = earshare(
        "record", study, "--device", "simulated", *WHO, "--protocol", tmp_path / "protocol.toml"
    )
    assert "Walk at your usual pace" in ran.err
    rows = [row.split(",") for row in next(study.glob("P01/*.csv")).read_text().split()[1:]]
    assert [label for *_, label in rows] == ["walking", "nod"] * 2
    starts_s = np.array([float(start) for start, *_ in rows])
    assert np.diff(starts_s[1:]) == pytest.approx([0.5, 0.25], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "it has no steps"),
        ('[[steps]]\nlabel = "a"\nseconds = "5"', "step 1: seconds must be a number"),
        ("[[steps]]\nseconds = 1\n[[steps]]\nsecond = 1", "step 2: 'second' is not a setting"),
        ("[[steps]]\nlabel = walking", "line 2"),
    ],
)
def test_a_faulty_protocol_is_named(record, tmp_path, text, words):
    (tmp_path / "p.toml").write_text(text)
    ran = record(*WHO, "--protocol", tmp_path / "p.toml")
    assert (ran.status, "p.toml: " in ran.err, words in ran.err) == (2, True, True), ran.err


def test_reduce_keeps_sound_beside_the_study_and_goes_on_doing_so(earshare, record, study):
    for more in (("--reduce",), ()):
        ran = record(*WHO, "--device", "simulated-mic", "--json", *more, seconds=0.6)
        (episode,) = ran.json["episodes"]
        whole, reduced = read_recording(episode["unreduced"]), read_recording(episode["file"])
        assert not Path(episode["unreduced"]).is_relative_to(study)
        assert (whole.stream("audio").rate_hz, reduced.stream("audio").rate_hz) == (
            pytest.approx(16_000, rel=0.1),
            100,
        )
        released = audio.reduced(None, DEFAULT_SETTINGS)[0].apply(whole.stream("audio"))
        assert np.array_equal(reduced.stream("audio").values, released.values)
        assert np.array_equal(reduced.stream("acc").values, whole.stream("acc").values)
    assert earshare("validate", study, "--json").json["episodes"] == 2


def test_reduce_with_upload_refuses_a_study_that_has_speech(record, monkeypatch):
    assert record(*WHO, device="simulated-mic").status == 0
    assert record(*WHO, "--upload").status == 3
    monkeypatch.setenv("EARSHARE_TOKEN", "any")
    ran = record(*WHO, "--reduce", "--upload")
    assert (ran.status, "may hold speech" in ran.err) == (2, True)


@pytest.mark.skipif(sys.platform != "linux", reason="only BlueZ can be hidden from the test")
def test_without_bluetooth_or_portaudio_the_rest_still_works(earshare, record, study, monkeypatch):
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr("ctypes.util.find_library", lambda name: None)
    ran = earshare("scan", "--json")
    assert [each["device"] for each in ran.json["devices"]] == ["simulated", "simulated-mic"]
    assert "systemctl start bluetooth" in ran.err
    assert "apt install libportaudio2" in ran.err
    for device, remedy in (("eSense-0332", "adapter"), ("mic", "libportaudio2")):
        failed = record(*WHO, device=device)
        assert (failed.status, remedy in failed.err, study.exists()) == (1, True, False)
    assert record(*WHO).status == 0


def leave_unfinished(record, monkeypatch, *arguments):
    def no_room(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr("collectors.recorder.recorder.save_journal", no_room)
        assert record(*WHO, *arguments, device="simulated-mic", seconds=0.6).status == 1


def test_reduce_also_holds_for_what_it_recovers(record, study, monkeypatch):
    leave_unfinished(record, monkeypatch)
    recovered, _ = record(*WHO, "--reduce", "--json").json["episodes"]
    assert read_recording(recovered["file"]).stream("audio").rate_hz == 100


def test_upload_refuses_speech_in_a_study_that_is_reduced(earshare, record, study, monkeypatch):
    assert record(*WHO, device="simulated-mic").status == record(*WHO, "--reduce").status == 0
    monkeypatch.setenv("EARSHARE_TOKEN", "any")
    ran = earshare("upload", study)
    assert (ran.status, "may hold speech" in ran.err) == (2, True)


def test_a_participant_who_was_deleted_is_not_recovered(record, study, monkeypatch):
    leave_unfinished(record, monkeypatch, "--reduce")
    (study / "P01").rmdir()
    ran = record("--participant", "P02", "--consent", "share")
    assert (ran.status, "was not recovered" in ran.err) == (0, True)
    assert not (study / "P01").exists()
    assert "P01" not in (study / "participants.csv").read_text()


def test_a_failed_sitting_does_not_spoil_a_table_filled_in_ahead(earshare, record, study):
    existing(study, table=b"participant,consent\nA,share\nP03,share\n")
    ran = record("--participant", "P03", "--consent", "aggregate", device="simulated,rate=500")
    assert (ran.status, "once an episode is saved" in ran.err) == (2, True)
    assert earshare("validate", study, "--json").json["valid"]
    assert record("--participant", "P03", "--consent", "aggregate").status == 0
    assert "P03,aggregate" in (study / "participants.csv").read_text()
