"""A stream in arbitrary units stays so, from storage to a release, and no method measures by it."""

import io
import json
from dataclasses import asdict, replace

import h5py
import pytest

from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.registry import find_pipeline
from analytics.simulated_participant import simulate_participant
from ingest.errors import InputError
from ingest.exports import bids
from ingest.exports.csv_files import csv_files
from ingest.hdf5 import read_recording, write_recording
from ingest.recording import Recording
from ingest.signal_quality import StreamQuality, assess_quality
from ingest.stream_kinds import Kind
from repository.checkouts.viewer_tiles import INDEX, tile_files
from tests.policies.releasing import release_to
from tests.policies.test_kind_redactions import LAB, preset_rules, rules_with
from tests.samples import read


def simulated(*kinds):
    return next(simulate_participant(kinds, seed=1))


def in_counts(*kinds):
    streams = simulated(*kinds).streams
    return Recording(tuple(replace(s, samples=s.values * 800, calibrated=False) for s in streams))


def stored(recording):
    write_recording(recording, file := io.BytesIO())
    return file


def texts(files):
    return {each.name: b"".join(each.chunks) for each in files}


@pytest.mark.parametrize("kind", [Kind.ACC, Kind.ECG, Kind.RESPIRATION])
def test_it_is_stored_and_uploaded_again_as_such(kind):
    file = stored(in_counts(kind))
    for recording in (read_recording(file), read(file.getvalue(), "again.h5")[0]):
        assert [(s.kind, s.calibrated, s.unit) for s in recording.streams] == [
            (kind, False, "a.u.")
        ]
    assert read_recording(stored(simulated(kind))).streams[0].calibrated


@pytest.mark.parametrize(
    ("recording", "version"),
    [(simulated(Kind.ACC, Kind.EEG), 1), (in_counts(Kind.ACC), 2), (simulated(Kind.ECG), 2)],
)
def test_only_what_a_first_version_reader_would_misread_has_a_later_version(recording, version):
    with h5py.File(stored(recording)) as root:
        assert root.attrs["format_version"] == version


def test_another_unit_in_a_file_is_never_taken_for_the_standard_one():
    with h5py.File(file := stored(simulated(Kind.ACC)), "r+") as root:
        root["streams/acc"].attrs["unit"] = "g"
    assert read_recording(file).streams[0].unit == "a.u."
    with pytest.raises(InputError, match="not the standard unit"):
        read(file.getvalue(), "other.h5")


@pytest.mark.parametrize("level", ["features", "reduced", "full"])
def test_no_release_or_export_gives_it_a_physical_unit(level):
    recording = in_counts(Kind.ACC, Kind.EMG, Kind.EDA, Kind.LIGHT)
    decisions, released = release_to(LAB, rules_with(f'at_most="{level}"'), recording)
    released = read_recording(stored(released))
    announced = [output for each in decisions for output in each.outputs]
    assert len(announced) == len(released.signals) >= 4
    assert {unit for each in announced for _, unit in each.columns} == {"a.u."}
    assert {unit for each in released.signals for unit in each.units} == {"a.u."}
    for text in texts(csv_files(released, "a")).values():
        assert all(title.endswith(b"(a.u.)") for title in text.splitlines()[0].split(b",")[1:])
    tracks = json.loads(texts(tile_files(released, {}))[INDEX])["tracks"]
    assert {lane["unit"] for track in tracks for lane in track["lanes"]} == {"a.u."}


def test_forms_that_need_a_scale_give_nothing():
    for recording, rules in [
        (in_counts(Kind.ACC), preset_rules(vertical_motion_only=True)),
        (in_counts(Kind.LOCATION), preset_rules()),
    ]:
        (decision,), released = release_to(LAB, rules, recording)
        assert (decision.outputs, released.signals) == ((), ())


@pytest.mark.parametrize(
    ("recording", "row"),
    [
        (in_counts(Kind.ACC), "acc_x x ACCEL device arbitrary"),
        (simulated(Kind.USER_ACC), "user_acc_x x ACCEL device m/s^2"),
        (simulated(Kind.ORIENTATION), "orientation_w quat_w ORNT device n/a"),
    ],
)
def test_bids_describes_a_channel_in_its_own_words(recording, row):
    files = texts(bids.episode_files(recording, bids.BidsSession("1", "1")))
    (channels,) = (text for name, text in files.items() if name.endswith("_channels.tsv"))
    assert channels.decode().splitlines()[1].split("\t")[:5] == row.split()


@pytest.mark.parametrize("name", ["steps", "activity", "gestures", "head", "respiration"])
def test_a_pipeline_refuses_it(name):
    with pytest.raises(UnfitInput, match="arbitrary units"):
        find_pipeline(name).analyze(in_counts(Kind.ACC, Kind.GYRO))


@pytest.mark.parametrize("other", [Kind.ACC, Kind.AUDIO])
def test_steps_are_counted_on_a_calibrated_sensor_beside_it(other):
    analyze, alone = find_pipeline("steps").analyze, simulated(other)
    both = Recording(in_counts(Kind.ACC).streams + alone.streams)
    assert analyze(both).measures == analyze(alone).measures


def test_the_quality_report_has_its_unit_and_start_and_no_clipping():
    (acc,), (eda,) = in_counts(Kind.ACC).streams, simulated(Kind.EDA).streams
    acc.samples[:10] = 8000
    first, second = assess_quality(Recording((acc.shifted(1e6), eda.shifted(1e6 + 2.5))))
    assert (first.units, first.clipped, first.start_s) == (("a.u.",) * 3, 0, 0)
    assert (second.units, second.start_s) == (("uS",), 2.5)
    older = {name: value for name, value in asdict(second).items() if name != "start_s"}
    assert StreamQuality.from_json(older) == replace(second, start_s=None)
