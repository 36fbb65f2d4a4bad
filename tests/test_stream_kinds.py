"""Every row of the table of stream kinds works from a file to a release."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

from analytics.simulated_participant import simulate_participant
from ingest.exports.csv_files import signal_file
from ingest.formats.registry import read_file
from ingest.hdf5 import read_recording, write_recording
from ingest.recording import Recording
from ingest.stream_kinds import QUANTITY_SPECS, Kind
from policies.access_levels import BUILT_IN_TYPES, Level
from policies.release import Release, redact
from policies.release_forms import RedactionSettings, ReleaseForm
from repository.access.preview_plots import plot
from repository.checkouts.viewer_tiles import INDEX, tile_files

# Data types that are meant to have no built-in rules: a moderator writes their policy.
MODERATED_TYPES = {"eeg"}

every_kind = pytest.mark.parametrize("kind", list(Kind))


def simulated(kind: Kind) -> Recording:
    assert kind.spec.simulation or kind is Kind.GYRO, (
        f"Give {kind} a simulation in ingest/stream_kinds.py."
    )
    return next(simulate_participant([kind], seed=1))


@every_kind
def test_a_kind_is_simulated(kind):
    (stream,) = simulated(kind).streams
    assert stream.kind is kind
    assert np.isfinite(stream.values).all()
    assert (stream.values.std(axis=0) > 0).all()


@every_kind
@pytest.mark.parametrize("level", [Level.FEATURES, Level.REDUCED], ids=str)
def test_a_kind_has_a_redaction_at_each_lesser_level(kind, level):
    data_type = kind.spec.data_type
    assert data_type in {*BUILT_IN_TYPES, *MODERATED_TYPES}, f"{data_type} has no redaction."
    (stream,) = simulated(kind).streams
    # Faster than any reduced form, and long enough to filter. The walk is too short to trim 200 m.
    samples = np.tile(stream.values, (8, 1))
    faster = replace(stream, samples=samples, rate_hz=2 * stream.rate_hz, stamps_s=None)
    settings = RedactionSettings(reduced_rate_hz=10, trim_m=1)
    form = ReleaseForm(kind.value, data_type, level, stream.channels, settings, kind)

    released = redact(Recording((faster,)), Release({kind.value: form}))

    assert released.series if level is Level.FEATURES else released.streams
    assert level is Level.REDUCED or not released.streams
    for signal in released.signals:
        assert signal.rate_hz < faster.rate_hz, f"{kind} leaves at its full rate."
        assert np.isfinite(signal.values).all()


@every_kind
def test_a_kind_has_a_viewer_lane_for_every_channel(kind):
    recording = simulated(kind)
    (stream,) = recording.streams
    files = {file.name: b"".join(file.chunks) for file in tile_files(recording, {})}
    track = json.loads(files[INDEX])["tracks"][0]
    drawn = [(column, lane["unit"]) for lane in track["lanes"] for column in lane["columns"]]
    assert drawn == list(enumerate(stream.units))
    assert files[track["levels"][0]["tiles"][0][0]]
    assert all(plot(kind, stream).lines)


@every_kind
def test_a_kind_is_stored_and_read_back(kind):
    recording, file = simulated(kind), io.BytesIO()
    write_recording(recording, file)
    (stream,) = read_recording(file).streams
    assert stream.kind is kind
    assert np.array_equal(stream.values, recording.streams[0].values)


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind is not Kind.AUDIO])
def test_a_kind_is_read_from_its_own_csv_export(kind, tmp_path):
    assert kind in QUANTITY_SPECS, f"Give {kind} column names in ingest/stream_kinds.py."
    (original,) = simulated(kind).streams
    path = tmp_path / "export.csv"
    path.write_bytes(b"".join(signal_file(path.name, original).chunks))
    (stream,) = read_file(path).recording.streams
    assert (stream.kind, stream.channels) == (kind, original.channels)
    assert stream.values.dtype == kind.spec.storage
    assert np.allclose(stream.values, original.values, atol=1e-6)
