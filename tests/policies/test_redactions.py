import tracemalloc
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import redaction as benchmark
from ingest import recording as model
from ingest.formats.registry import read_file
from ingest.hdf5 import recording_chunks
from ingest.recording import Recording, Span, Stream, UnknownData
from ingest.stream_kinds import Kind
from ingest.unknown_columns import summarize_unknown
from policies.access_levels import DATA_TYPES, Level
from policies.release import Release, redact
from policies.release_forms import RedactionSettings, ReleaseForm


def release(stream, level, spans=(), channels=None, **settings):
    name, kept = stream.kind.value, channels or stream.channels
    form = ReleaseForm(
        name, DATA_TYPES[stream.kind], level, kept, RedactionSettings(**settings), stream.kind
    )
    labels = frozenset(span.label for span in spans)
    return redact(Recording((stream,), spans), Release({name: form}, labels))


def sound(*tones, duration_s=4.0, rate_hz=8000):
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    values = sum(size * np.sin(2 * np.pi * hz * times_s) for hz, size in tones)
    return Stream.regular(Kind.AUDIO, values[:, None].astype(np.float32), rate_hz)


def track(east_m, north_m, period_s=5.0):
    latitude = 48.13712 + np.asarray(north_m) / 111_195
    longitude = 11.57549 + np.asarray(east_m) / (111_195 * np.cos(np.radians(48.14)))
    samples = np.column_stack([latitude, longitude, np.full(len(latitude), 519.3)])
    return Stream.timed(Kind.LOCATION, samples, period_s * np.arange(len(latitude)))


def test_motion_features_are_the_movement_of_each_minute_without_gravity():
    times_s = np.arange(15_000) / 100
    sway = np.where(times_s < 60, 0, 2 * np.sin(2 * np.pi * 2 * times_s))
    samples = np.column_stack([sway, 0 * sway, 0 * sway + 9.81])
    released = release(Stream.timed(Kind.ACC, samples, times_s), Level.FEATURES)
    (series,) = released.signals
    assert (series.name, series.channels, series.units) == (
        "acc_features",
        ("movement",),
        ("m/s^2",),
    )
    assert series.times_s.tolist() == [0, 60, 120]
    np.testing.assert_allclose(series.values[:, 0], [0, 2**0.5, 2**0.5], atol=1e-6)


def test_audio_features_are_loudness_and_do_not_tell_the_exact_length():
    whole, word = Span(0, 2.3, "speaking"), Span(0.4, 0.9, "yes", ("audio",))
    released = release(sound((440, 0.1), duration_s=2.3), Level.FEATURES, (whole, word))
    (series,) = released.signals
    assert series.values[:, 0].tolist() == [-23] * 3
    assert released.spans == (Span(0, 3, "speaking", common="speaking"),)


@pytest.mark.parametrize("rate_hz", [8000, 44_100, 48_000])
def test_reduced_audio_keeps_body_sounds_in_place_and_nothing_faster(rate_hz):
    released = release(sound((20, 0.3), (70, 0.1), (300, 0.1), rate_hz=rate_hz), Level.REDUCED)
    audio = released.stream("audio")
    assert (audio.rate_hz, len(audio), len(released.series[0])) == (100, 400, 4)
    expected = 0.3 * np.sin(2 * np.pi * 20 * audio.times_s)
    np.testing.assert_allclose(audio.values[50:-50, 0], expected[50:-50], atol=0.015)


def test_reduced_audio_loses_the_faint_traces_of_speech_and_its_length():
    spoken = sound((200, 0.2), (15, 0.002), duration_s=0.43)
    swell, offset = np.hanning(len(spoken)).astype(np.float32), 0.05
    spoken = replace(spoken, samples=spoken.values * swell[:, None] + offset)
    values = release(spoken, Level.REDUCED).stream("audio").values
    assert values.tobytes() == np.zeros((100, 1), np.float32).tobytes()


def test_audio_with_gaps_is_reduced_and_keeps_them():
    even = sound((20, 0.3), (300, 0.1), duration_s=6, rate_hz=2000)
    kept = (even.times_s < 2) | (even.times_s >= 4)
    gappy = Stream.timed(Kind.AUDIO, even.values[kept], even.times_s[kept])
    released = release(gappy, Level.REDUCED)
    assert released.series[0].times_s.tolist() == [0, 1, 4, 5]
    audio = released.stream("audio")
    expected = 0.3 * np.sin(2 * np.pi * 20 * audio.times_s)
    np.testing.assert_allclose(audio.values[240:360, 0], expected[240:360], atol=0.02)


def test_physiology_is_summarized_across_blocks_and_missing_values(monkeypatch):
    monkeypatch.setattr(model, "BLOCK_VALUES", 700)
    values = np.random.default_rng(0).normal(1e6, 3, (6000, 2))
    values[100:900, 1] = np.nan
    ppg = Stream.timed(Kind.PPG, values, np.arange(6000) / 50, ("red", "ir"))
    (series,) = release(ppg, Level.FEATURES).signals
    assert series.channels[4:] == ("ir_mean", "ir_sd", "ir_min", "ir_max")
    minutes = values.reshape(2, 3000, 2)
    each = [f(minutes, axis=1) for f in (np.nanmean, np.nanstd, np.nanmin, np.nanmax)]
    np.testing.assert_allclose(series.values, np.stack(each, axis=2).reshape(2, 8), rtol=1e-9)


@pytest.mark.parametrize(
    ("kind", "rate_hz", "lower_hz"), [("ppg", 100, 10), ("heart_rate", 1, 0.1)]
)
def test_reduced_physiology_has_a_lower_rate(kind, rate_hz, lower_hz):
    times_s = np.arange(300 * rate_hz) / rate_hz
    stream = Stream.timed(Kind(kind), np.full((len(times_s), 1), 70.0), times_s)
    slow = release(stream, Level.REDUCED).streams[0]
    assert np.diff(slow.times_s) == pytest.approx(1 / lower_hz)
    assert slow.values == pytest.approx(70, rel=1e-3)


def test_location_features_have_distance_and_speed_and_no_coordinates():
    (series,) = release(track(np.zeros(37), 7.5 * np.arange(37)), Level.FEATURES).signals
    assert series.channels == ("distance", "speed")
    assert series.values.tolist() == [[80, 1.5], [90, 1.5], [90, 1.5], [10, 1.5]]


def test_a_reduced_track_is_coarse_and_never_near_its_ends():
    out = 10.0 * np.arange(300)
    twice_past_home = track(np.zeros(1200), np.tile(np.r_[out, out[::-1]], 2))
    twice_past_home.samples[:3, :2] = 0  # no fix yet
    coarse = release(twice_past_home, Level.REDUCED, trim_m=1500).stream("location")
    assert coarse.channels == ("latitude", "longitude")
    assert {tuple(row) for row in coarse.values.tolist()} == {(48.15, 11.58), (48.16, 11.58)}
    assert np.diff(coarse.times_s).min() == 60
    near_home = release(track(np.zeros(30), 5.0 * np.arange(30)), Level.REDUCED)
    assert (near_home.streams, len(near_home.series)) == ((), 1)


def test_a_real_track_keeps_its_length(real_data):
    walk = read_file(real_data / "files/walk.gpx").recording.streams[0]
    released = release(walk, Level.REDUCED)
    north, east = np.radians(np.diff(walk.values[:, :2], axis=0)).T
    length_m = 6_371_000 * np.hypot(north, east * np.cos(np.radians(45.77))).sum()
    assert released.series[0].values[:, 0].sum() == pytest.approx(length_m, rel=0.01)
    coarse = released.stream("location").values
    assert np.array_equal(coarse, coarse.round(2))


def test_a_dropped_column_is_in_no_form_of_the_stream():
    samples = np.random.default_rng(0).normal(size=(1000, 3))
    samples[:, 1] *= 1000
    acc = Stream.timed(Kind.ACC, samples, np.arange(1000) / 100)
    for level in (Level.FEATURES, Level.REDUCED, Level.FULL):
        (signal,) = release(acc, level, channels=("x", "z")).signals
        assert np.abs(signal.values).max() < 10
    assert np.array_equal(signal.values, samples[:, ::2])
    walk = track(np.zeros(200), 10.0 * np.arange(200))
    assert not release(walk, Level.REDUCED, channels=("longitude", "altitude_m")).signals


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (1_700_000_000_000 + 20 * np.arange(50), "clock"),
        (20240131120000 + np.arange(50), "clock"),
        (45_300 + np.arange(50) / 86_400, "clock"),
        (739_282.5 + np.arange(50) / 86_400, "clock"),
        (638_400_000_000_000_000 + 200_000 * np.arange(50), "clock"),
        (np.r_[0, np.full(49, 90210)], "identifier"),
        (np.array(["Ann"] * 50, object), "text"),
        (np.full(50, np.nan), "no number"),
        (np.sin(np.arange(50)) + 50_000, ""),
    ],
)
def test_a_column_that_could_identify_is_never_offered_for_review(values, cause):
    (summary,) = summarize_unknown(
        Recording((), unknown=(UnknownData("x", "", values, np.arange(50.0)),))
    )
    assert cause in summary.unfit
    assert bool(summary.unfit) == bool(cause)


class Endless:
    """Samples that are made as they are read, as if from a file."""

    dtype = np.dtype(np.float32)

    def __init__(self, rows, channels):
        self.shape = (rows, channels)

    def __getitem__(self, rows):
        times = np.arange(*rows.indices(self.shape[0]), dtype=np.float32)[:, None]
        return np.repeat(times % 97 / 1000 + 1, self.shape[1], axis=1)


@pytest.mark.parametrize(
    ("kind", "level", "settings"),
    [
        ("audio", Level.FEATURES, {}),
        ("audio", Level.REDUCED, {}),
        ("audio", Level.FULL, {"max_rate_hz": 16_000}),
        ("acc", Level.FEATURES, {}),
        ("acc", Level.REDUCED, {}),
        ("ppg", Level.REDUCED, {}),
        ("location", Level.REDUCED, {}),
    ],
)
def test_memory_does_not_grow_with_the_samples(kind, level, settings):
    def peak(rows):
        if kind == "audio":
            stream = Stream.regular(Kind.AUDIO, Endless(rows, 3), 48_000)
        else:
            stream = Stream.timed(Kind(kind), Endless(rows, 3), np.arange(rows) / 400)
        tracemalloc.start()
        deque(recording_chunks(release(stream, level, **settings)), 0)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4_000_000) - peak(1_000_000) < 8_000_000  # the samples grow by 36 MB


@pytest.mark.slow
def test_redacted_speech_cannot_be_read_and_steps_can_be_counted(real_data):
    read = benchmark.speech(real_data)
    assert read["full"][0] > 0.9
    assert max(read["features"][0], read["reduced"][0]) <= 0.25
    assert max(benchmark.steps(real_data).values()) <= 0.01
