import numpy as np
import pytest

from ingest.recording import Clock, Recording, Span, Stream, UnknownData
from ingest.stream_kinds import Kind
from policies.access_levels import Level
from policies.redaction import downsampling
from policies.release import Release, redact
from policies.release_forms import ReleaseForm


def reduce(stream):
    return downsampling.limit_rate(stream, 50)


def tone(frequency_hz, times_s, stamps_s=None):
    values = np.tile(np.sin(2 * np.pi * frequency_hz * times_s)[:, None], 3)
    return Stream.timed(Kind.ACC, values, times_s if stamps_s is None else stamps_s)


@pytest.mark.parametrize("rate_hz", [51, 100, 104, 833, 6400])
def test_body_movement_is_kept_in_place(rate_hz):
    reduced = reduce(tone(3, 5 + np.arange(10 * rate_hz) / rate_hz))
    assert np.diff(reduced.times_s) == pytest.approx(0.02)
    expected = np.sin(2 * np.pi * 3 * reduced.times_s)
    np.testing.assert_allclose(reduced.values[30:-30, 0], expected[30:-30], atol=0.02)


@pytest.mark.parametrize(
    ("rate_hz", "frequency_hz"), [(100, 27), (100, 48), (833, 120), (6400, 310)]
)
@pytest.mark.parametrize("jitter", [0, 0.3])
def test_what_is_faster_does_not_fold_back(rate_hz, frequency_hz, jitter):
    times_s = np.arange(10 * rate_hz) / rate_hz
    stamps_s = times_s + np.random.default_rng(0).uniform(0, jitter / rate_hz, len(times_s))
    reduced = reduce(tone(frequency_hz, times_s, stamps_s))
    assert np.abs(reduced.values[60:-60]).max() < 1e-3


def test_a_fast_stretch_in_a_slow_stream_is_reduced_too():
    times_s = np.concatenate([np.arange(5000) / 25, 200 + np.arange(1600) / 800])
    stream = tone(130, times_s)
    assert stream.rate_hz < 50
    reduced = reduce(stream)
    assert np.diff(reduced.times_s).min() >= 0.02 - 1e-9
    assert (
        np.abs(reduced.values[(reduced.times_s > 200.7) & (reduced.times_s < 201.3)]).max() < 1e-3
    )


def test_a_slow_stream_is_unchanged():
    stream = tone(3, np.arange(100) / 50)
    assert reduce(stream) is stream


def test_gaps_and_missing_values_are_never_filled():
    stream = tone(1, np.delete(np.arange(2000) / 100, np.s_[500:700]))
    stream.samples[1000:1100, 1] = np.nan
    reduced = reduce(stream)
    assert not ((reduced.times_s > 5) & (reduced.times_s < 6.99)).any()
    assert np.isnan(reduced.values).sum(axis=0).tolist() == [0, 50, 0]


def test_working_in_pieces_leaves_no_seams(monkeypatch):
    stream = tone(7, np.arange(8330) / 833)
    whole = reduce(stream).values
    monkeypatch.setattr(downsampling, "_PIECE_VALUES", 1500)
    np.testing.assert_allclose(reduce(stream).values, whole, atol=1e-6)


def test_a_release_holds_only_what_was_allowed():
    acc = tone(1, 3 + np.arange(200) / 100)
    recording = Recording(
        (
            Stream.regular(Kind.AUDIO, np.zeros((80, 1)), 8),
            acc,
            Stream.timed(Kind.GYRO, acc.samples, acc.times_s),
        ),
        (Span(0, 10, "walk"), Span(0, 1, "spoken words")),
        (UnknownData("name", values=np.array(["Ann"], object)),),
        Clock.UNIX,
        1_700_000_000 * 10**9,
        {"device": "eSense-0332"},
    )
    forms = {
        "acc": ReleaseForm("acc", "motion", Level.FULL, ("x", "y", "z")),
        "gyro": ReleaseForm("gyro", "motion", Level.AGGREGATE, ("x", "y", "z")),
    }
    released = redact(recording, Release(forms, frozenset({"walk", "spoken words"})))
    assert list(released.named_streams()) == ["acc"]
    assert released.streams[0].times_s[0] == 0
    assert released.spans == (Span(0, pytest.approx(2), "walk", common="walking"),)
    assert (released.clock, released.start_ns) == (Clock.NONE, 0)
    assert (released.unknown, released.attributes) == ((), {"label_parents": '{"walking": ""}'})
