"""Real exports and studies, against results that were computed separately."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from ingest.formats.registry import read_file
from ingest.hdf5 import write_recording
from ingest.reader_interface import ReadOptions
from tests.samples import read, zipped

_DATA = os.environ.get("EARSHARE_TEST_DATA")
EXPECTED = json.loads(Path(_DATA, "files/expected.json").read_text()) if _DATA else [{"file": ""}]
STUDIES = {
    "chest-breathing": (1, 8),
    "esense-activity": (6, 42),
    "esense-steps": (1, 3),
    "esense-yaw": (1, 3),
    "glasses-activity": (8, 32),
    "heart-sounds": (39, 39),
    "openearable-gestures": (4, 20),
    "phone-steps": (1, 6),
    "spoken-digits": (6, 1200),
}


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_inspect_gives_the_expected_result(real_data, earshare, row):
    ran = earshare("inspect", real_data / "files" / row["file"], *row.get("args", []), "--json")
    if "refused" in row:
        assert (ran.status, ran.out) == (2, "")
        assert f"--{row['refused']}" in ran.err
        return
    assert ran.status == 0, ran.err
    for expected in row["streams"]:
        (stream,) = (s for s in ran.json["streams"] if s["kind"] == expected["kind"])
        for name, value in expected.items():
            rounding = {"mean": 1e-3, "std": 1e-4}.get(name)
            assert stream[name] == (pytest.approx(value, abs=rounding) if rounding else value)


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_validates(real_data, earshare, name):
    assert {path.parent.name for path in real_data.glob("*/study.toml")} == set(STUDIES)
    ran = earshare("validate", real_data / name, "--json")
    assert ran.status == 0, ran.err
    assert (ran.json["participants"], ran.json["episodes"]) == STUDIES[name]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("openearable-dashboard.csv", "header says that acc is in g"),
        ("sensor-logger-gap.zip", "of up to 2.79 s"),
        ("audio/test-44100Hz-le-1ch-4bytes-early-eof.wav", "cut short"),
    ],
)
def test_faults_are_reported(real_data, earshare, name, words):
    ran = earshare("inspect", real_data / "files" / name, "--json")
    assert words in " ".join(ran.json["warnings"])


@pytest.mark.parametrize(
    ("name", "secrets"),
    [
        ("sensor-logger.zip", [b"00000000-1111-4222", b"iPhone", b"Berlin"]),
        ("sleep.edf", [b"Female", b"33yr", b"APR-1989"]),
        ("walk.gpx", [b"BIRDS NEST"]),
    ],
)
def test_identifying_metadata_does_not_reach_a_recording(real_data, tmp_path, name, secrets):
    write_recording(read_file(real_data / "files" / name).recording, tmp_path / "out.h5")
    assert [s for s in secrets if s in (tmp_path / "out.h5").read_bytes()] == []


def test_edge_ml_labels_become_spans(real_data):
    spans = read_file(real_data / "files/edge-ml-labelled.csv").recording.spans
    assert [span.label for span in spans] == ["pullback"] * 21


def test_whole_seconds_give_even_times(real_data):
    acc = read_file(real_data / "files/airpods-whole-seconds.csv").recording.stream("acc")
    assert np.diff(acc.times_s) == pytest.approx(0.02, abs=0.001)


def test_bursts_keep_their_long_gap(real_data):
    columns = ("time", "acc_x", "acc_y", "acc_z", "", "", "")
    path = real_data / "files/esense-bursts.txt"
    steps = np.diff(read_file(path, ReadOptions(columns)).recording.stream("acc").times_s)
    assert steps.min() > 0.005
    assert steps.max() == pytest.approx(149.2, abs=0.3)


def test_a_satellite_track_keeps_its_own_uneven_times(real_data):
    track = read_file(real_data / "files/walk.gpx").recording.stream("location")
    assert track.times_s[:2].tolist() == [0, 69]
    assert (track.times_s % 1 == 0).all()


def test_an_openwearable_folder_is_one_recording(real_data):
    folder = real_data / "files/openwearable-app"
    recording, _ = read(zipped({path.name: path.read_bytes() for path in folder.iterdir()}))
    streams = recording.named_streams()
    rates = {name: round(stream.rate_hz) for name, stream in streams.items()}
    assert rates == {
        "acc": 100,
        "acc_bone": 50,
        "gyro": 100,
        "mag": 100,
        "pressure": 6,
        "temperature": 8,
        "temperature_2": 6,
        "ppg": 50,
    }
    assert streams["acc_bone"].values[0, 0] == pytest.approx(-14996 / 16384 * 9.80665)
    assert streams["gyro"].values[0, 0] == pytest.approx(np.radians(0.388722), rel=1e-5)
    assert streams["acc"].start_s - streams["ppg"].start_s == pytest.approx(0.013794)


@pytest.mark.parametrize("name", ["glasses-activity", "heart-sounds", "openearable-gestures"])
def test_a_drafted_manifest_finds_the_same_episodes(real_data, earshare, tmp_path, name):
    for folder in (real_data / name).iterdir():
        if folder.is_dir():
            (tmp_path / folder.name).symlink_to(folder)
    assert earshare("init", tmp_path).status == 0
    report = earshare("validate", tmp_path, "--json").json
    assert (report["valid"], report["participants"], report["episodes"]) == (True, *STUDIES[name])
