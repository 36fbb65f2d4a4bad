"""Windows keep the signal, stay clear of gaps, and follow the stated rules."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from analytics.simulation import simulate_walk
from ingest.common_labels.mapping import with_common_labels
from ingest.errors import InputError
from ingest.recording import Recording, Series, Span, Stream
from ingest.stream_kinds import GRAVITY, Kind
from ingest.windows import runs, sample_reader
from ingest.windows.cutting import cut_windows, plan_windows
from ingest.windows.options import WindowOptions

pytestmark = pytest.mark.filterwarnings("ignore:.*See `summary`")
RATES_HZ = st.one_of(st.sampled_from([10, 25, 30, 50, 52, 100, 104, 200, 1000]), st.floats(8, 2000))
SEEDS = st.integers(0, 2**32 - 1)


def stream(times_s, signal=np.zeros_like, kind=Kind.ACC, **changes):
    values = np.column_stack([signal(times_s), times_s, np.full(len(times_s), GRAVITY)])
    return replace(Stream.timed(kind, values.astype(np.float32), times_s), **changes)


def episode(*streams, spans=(), study="s", person="p"):
    spans = tuple(Span(*each) for each in spans)
    return Recording(streams, spans, attributes={"study": study, "person": person})


def still(seconds, *spans, **names):
    return episode(stream(np.arange(seconds * 50) / 50), spans=spans, **names)


def cut(*recordings, **options):
    return cut_windows(recordings, WindowOptions(**options))


def times_of(windows):
    return windows.start_s[:, None] + np.arange(windows.options.size) / windows.options.rate_hz


def sine(frequency_hz):
    return lambda times_s: np.sin(2 * np.pi * frequency_hz * times_s + 1)


def lost(windows):
    return {each.reason: (each.episodes, each.windows) for each in windows.summary.left_out}


@given(RATES_HZ, RATES_HZ, st.floats(0.02, 0.4), st.floats(0, 1))
def test_a_sine_keeps_its_frequency_size_and_phase_from_any_rate(own_hz, rate_hz, share, late_s):
    wave = sine(share * min(own_hz, rate_hz))
    times_s = np.arange(round(30 * own_hz)) / own_hz
    recording = episode(stream(times_s, wave), stream(times_s + late_s, wave, Kind.GYRO))
    windows = cut(recording, rate_hz=rate_hz, step_s=2, sensors=["acc", "gyro"])
    assert windows.X.dtype == np.float32
    assert len(windows) >= 13
    errors = windows.X[:, [0, 3]] - wave(times_of(windows))[:, None]
    assert np.abs(errors[1:-1]).max() < 0.04
    sizes = wave(times_of(windows)).std(axis=1)[:, None]
    assert np.allclose(windows.X[:, [0, 3]].std(axis=2), sizes, atol=0.07)  # the ends included
    assert np.allclose(windows.X[:, 2], GRAVITY, atol=1e-3)  # at the very ends too


@given(RATES_HZ, RATES_HZ, st.floats(0.02, 0.15), st.sampled_from(["jitter", "loss", "nan"]), SEEDS)
def test_a_sine_survives_uneven_times(own_hz, rate_hz, share, fault, seed):
    rng, wave = np.random.default_rng(seed), sine(share * min(own_hz, rate_hz))
    rows = np.arange(round(30 * own_hz), dtype=float)
    absent = (rows % 3 == 1) & (rng.random(len(rows)) < 0.1)
    if fault == "jitter":
        rows += rng.uniform(0, 0.6, len(rows))
    acc = stream((rows[~absent] if fault == "loss" else rows) / own_hz, wave)
    if fault == "nan":
        acc.samples[absent, 0] = np.nan
    windows = cut(episode(acc), rate_hz=rate_hz)
    assert len(windows) == 7
    assert np.abs(windows.X[1:-1, 0] - wave(times_of(windows))[1:-1]).max() < 0.07


@given(st.floats(110, 2000), st.floats(0, 1))
def test_what_the_new_rate_cannot_hold_is_removed(own_hz, place):
    wave = sine(26 + place * (own_hz / 2 - 27))
    windows = cut(episode(stream(np.arange(round(20 * own_hz)) / own_hz, wave)), rate_hz=50)
    assert np.abs(windows.X[1:-1, 0]).max() < 0.001
    assert windows.X[:, 0].std(axis=1).max() < 0.07  # the filter's start and end included


def test_a_slow_wave_is_right_up_to_the_ends_and_across_blocks():
    for own_hz in (25, 99.7, 200):
        times_s = np.arange(round(1500 * own_hz) + 1) / own_hz
        windows = cut(episode(stream(times_s, sine(1.0))), step_s=2)
        assert windows.start_s[-1] == 1496
        assert np.abs(windows.X[:, 0] - sine(1.0)(times_of(windows))).max() < 0.03


def test_nothing_after_the_last_sample_is_larger_than_what_was_recorded():
    for frequency_hz in np.linspace(1, 3.5, 11):
        windows = cut(episode(stream(np.arange(32) / 8, sine(frequency_hz))))
        assert np.abs(windows.X[0, 0, -5:]).max() <= 1


def test_samples_at_the_right_rate_are_not_changed():
    acc = stream(np.arange(400) / 50, lambda t: np.random.default_rng(0).normal(size=len(t)))
    assert np.array_equal(np.hstack(cut(episode(acc)).X), acc.values.T)


def test_audio_becomes_windows_too():
    samples = sine(100)(np.arange(5 * 44_100) / 44_100)[:, None].astype(np.float32)
    recording = episode(Stream.regular(Kind.AUDIO, samples, 44_100))
    windows = cut(recording, seconds=1, rate_hz=4000, sensors="audio")
    assert (windows.X.shape, windows.channels) == ((5, 1, 4000), ("audio.ch1",))
    assert np.abs(windows.X[1:-1, 0] - sine(100)(times_of(windows))[1:-1]).max() < 0.01


GAPS = st.lists(
    st.tuples(st.floats(0, 60), st.floats(0.7, 8), st.booleans(), st.booleans()), max_size=5
)


@given(RATES_HZ, GAPS, st.floats(0.5, 5), st.floats(0.3, 3))
def test_no_window_spans_a_gap_or_feels_the_other_side(own_hz, gaps, seconds, step_s):
    times_s, streams, holes = np.arange(round(60 * own_hz)) / own_hz, [], []
    for kind in (Kind.ACC, Kind.GYRO):
        own = [gap for gap in gaps if gap[2] == (kind is Kind.ACC)]
        present, blank = np.ones(len(times_s), bool), np.zeros(len(times_s), bool)
        for start_s, length_s, _, as_nan in own:
            inside = (start_s <= times_s) & (times_s < start_s + length_s)
            blank, present = blank | (inside & as_nan), present & ~(inside & (not as_nan))
            holes += [(times_s[inside][0], times_s[inside][-1])] if inside.sum() > 4 else []
        absent = blank | ~present
        level = 100.0 * np.cumsum(np.diff(absent, prepend=False))  # a new one after each gap
        streams.append(stream(times_s[present], kind=kind))
        streams[-1].samples[:, 0] = np.where(blank, np.nan, level)[present]
    windows = cut(episode(*streams), seconds=seconds, step_s=step_s, sensors=["acc", "gyro"])
    first_s, last_s = times_of(windows)[:, [0, -1]].T
    for start_s, end_s in holes:
        assert not ((last_s > start_s + 1e-3) & (first_s < end_s)).any()
    assert np.ptp(windows.X[:, [0, 3]], axis=2).max(initial=0) < 0.01
    if not gaps:
        assert len(windows) >= (59.8 - seconds) // step_s


def test_gaps_are_found_across_the_blocks_of_a_long_signal(monkeypatch):
    times_s = np.delete(np.arange(3000) / 50, np.r_[100:200, 1000:1003, 2000:2100])
    recording = episode(stream(times_s))
    whole = cut(recording)
    monkeypatch.setattr(runs, "BLOCK_VALUES", 12 * 50)
    assert cut(recording).start_s.tolist() == whole.start_s.tolist()
    assert whole.start_s.tolist() == [*range(4, 37, 4), 42, 46, 50, 54]
    assert lost(whole) == {"a sensor has a gap, or is not running": (1, 2)}


@pytest.mark.parametrize(
    ("options", "labels", "left_out"),
    [
        ({}, "walking walking sitting", {"mixed labels": 3, "no label": 1}),
        (
            {"mixed": "majority"},
            "walking walking walking sitting",
            {"mixed labels": 1, "no label": 2},
        ),
        ({"unlabelled": "keep"}, "walking walking sitting ", {"mixed labels": 3}),
        (
            {"classes": ["still"]},
            "still still",
            {"another class": 2, "mixed labels": 2, "no label": 1},
        ),
    ],
)
def test_the_rules_for_mixed_and_unlabelled_windows(options, labels, left_out):
    spans = [(0, 11, "Walk"), (11, 14, "STANDING"), (14, 21, "sit")]
    windows = cut(still(28, *spans), **options)
    assert " ".join(windows.y) == labels
    assert {reason: count for reason, (_, count) in lost(windows).items()} == left_out


def test_the_shortest_span_counts_unless_it_is_ignored_and_invalid_time_never_does():
    recording = still(
        16, (0, 16, "walking"), (4, 8, "Jab"), (9, 9.1, "step"), (15, 40, "recording_cut")
    )
    assert cut(recording).y.tolist() == ["walking", "jab"]
    windows = cut(recording, ignore=["step", "jab"], mixed="majority")
    assert windows.y.tolist() == ["walking"] * 3
    assert lost(windows) == {"marked as invalid": (1, 1)}


def test_unlabelled_windows_stay_only_if_nothing_has_a_label():
    assert cut(still(8)).y.tolist() == ["", ""]
    assert cut(still(8), still(4, (0, 4, "walk"))).y.tolist() == ["walking"]


def test_a_contributors_mapping_decides():
    recording = still(12, (0, 4, "A1"), (4, 8, "Walking"), (8, 12, "walk"))
    mapped = with_common_labels(recording, {"a1": "standing", "Walking": ""})
    assert cut(mapped).y.tolist() == ["standing", "s: walking", "walking"]
    windows = cut(mapped, classes=["walking", "still"])
    assert (windows.y.tolist(), windows.targets.tolist()) == (["still", "walking"], [1, 0])


def test_the_summary_names_a_class_that_is_a_kind_of_another():
    windows = cut(still(8, (0, 4, "stand"), (4, 8, "staying")))
    assert "standing is a kind of still" in str(windows.summary)


def test_a_study_or_class_without_windows_gives_a_warning():
    short = still(2, (0, 2, "walk"), study="short")
    with pytest.warns(
        UserWarning, match=r"short gave no windows \(shorter.*'wlking'.*are: walking"
    ):
        windows = cut(short, classes=["wlking"])
    assert windows.X.shape == (0, 3, 200)


def test_the_rules_for_missing_sensors():
    times_s = np.arange(400) / 50
    both, only = episode(stream(times_s), stream(times_s, kind=Kind.GYRO)), still(8)
    sensors = ["gyro", "acc.z"]
    dropped = cut(both, only, sensors=sensors)
    assert (dropped.recording.tolist(), lost(dropped)) == ([0, 0], {"no gyro": (1, 2)})
    assert dropped.channels == ("gyro.x", "gyro.y", "gyro.z", "acc.z")
    assert dropped.units == ("rad/s",) * 3 + ("m/s^2",)
    filled = cut(both, only, sensors=sensors, missing="nan")
    assert np.isnan(filled.X).all(axis=2).tolist() == [[False] * 4] * 2 + [[True] * 3 + [False]] * 2
    with pytest.raises(InputError, match="s, episode 1: no gyro"):
        cut(both, only, sensors=sensors, missing="error")


def test_unlike_signals_are_never_stacked():
    def eeg(*channels, **changes):
        values = np.zeros((400, len(channels))) + [len(name) for name in channels]
        return episode(replace(Stream.regular(Kind.EEG, values, 100), channels=channels, **changes))

    usual = eeg("T7", "Fp1")
    unlike = [eeg("Fp1", "T7"), eeg("O1", "O2"), eeg("T7", "Fp1", calibrated=False)]
    windows = cut(usual, usual, *unlike, sensors=["eeg"])
    assert np.allclose(windows.X.mean(axis=2), [[2, 3]] * 3)
    assert set(lost(windows)) == {"no eeg.T7", "eeg in a.u., not uV"}


def test_sensors_come_from_one_ear_and_never_from_a_bone_sensor():
    times_s = np.arange(200) / 50
    left = stream(times_s, side="left")
    right = [stream(times_s, np.ones_like, kind, side="right") for kind in (Kind.ACC, Kind.GYRO)]
    assert cut(episode(left, *right), sensors=["acc", "gyro"]).X[0, [0, 3], 0].tolist() == [1, 1]
    assert cut(episode(left, *right), sensors=["acc_left.x", "acc_right.x"]).X[
        0, :, 0
    ].tolist() == [0, 1]
    assert lost(cut(episode(stream(times_s, bone_conduction=True)))) == {"no acc": (1, 1)}


def test_a_released_series_can_be_asked_for_and_is_named_in_its_place():
    series = Series("acc_vertical", "motion", np.ones((80, 1)), ("up",), ("m/s^2",), 10, 0)
    recording = replace(episode(), series=(series,))
    assert lost(cut(recording)) == {"no acc, only acc_vertical": (1, 2)}
    assert np.allclose(cut(recording, sensors=["acc_vertical"]).X, np.ones((2, 1, 200)))


def turned(recording, rotation, acc_sign=1):
    def turn(each):
        sign = acc_sign if each.kind is Kind.ACC else 1
        return replace(each, samples=sign * rotation.apply(each.values).astype(np.float32))

    return replace(recording, streams=tuple(map(turn, recording.streams)))


@given(SEEDS)
def test_the_gravity_frame_is_the_same_however_the_device_is_worn(seed):
    walk = simulate_walk(np.random.default_rng(0), 13, 110, 100).recording
    rotation = Rotation.random(rng=np.random.default_rng(seed))
    options = {"sensors": ["acc", "gyro"], "frame": "gravity", "unlabelled": "keep"}
    upright, tilted = cut(walk, **options).X, cut(turned(walk, rotation), **options).X
    assert len(upright) == 3
    assert np.allclose(upright, tilted, atol=0.01)
    assert np.allclose(upright[:, :3].mean(axis=2), [0, 0, GRAVITY], atol=0.2)
    # With the opposite sign of gravity, the movement is seen in a mirror.
    mirrored = cut(turned(walk, rotation, -1), **options).X
    assert np.allclose(mirrored, upright * np.array([1, -1, 1, -1, 1, -1])[:, None], atol=0.01)
    assert np.array_equal(cut(walk, **options | {"sensors": ["gyro.z"]}).X, upright[:, [5]])


def test_the_gravity_frame_needs_gravity():
    acc = stream(np.arange(200) / 50)
    weightless = episode(replace(acc, samples=acc.values / 100))
    assert lost(cut(weightless, frame="gravity")) == {"acc shows no gravity": (1, 1)}


def test_lazy_windows_are_the_same_in_any_order(monkeypatch):
    monkeypatch.setattr(sample_reader, "_BLOCK_SAMPLES", 500)
    recordings = [episode(stream(np.arange(4000) / hz, sine(3))) for hz in (99.7, 30)]
    lazy = plan_windows(recordings, WindowOptions(step_s=1.5))
    whole, order = lazy.load().X, np.random.default_rng(0).permutation(len(lazy))
    assert np.array_equal([lazy[row][0] for row in order], whole[order])
    assert np.array_equal([x for x, _ in lazy], whole)
    assert np.array_equal(lazy[order].load().X, whole[order])
    with pytest.raises(AttributeError, match=r"w\.load\(\)\.X"):
        _ = lazy.X


MEMBERSHIPS = st.lists(
    st.tuples(st.sampled_from("abc"), st.integers(0, 7)), min_size=2, max_size=14
)


@given(MEMBERSHIPS, st.sampled_from(["participant", "study"]), st.floats(0.05, 0.95), st.randoms())
def test_nobody_and_no_window_is_on_both_sides_of_a_split(memberships, by, share, random):
    # Someone in each study is in no other, so that there is always somebody to train on.
    memberships = [*memberships, ("a", "only a"), ("b", "only b"), ("c", "only c")]

    def sides(memberships):
        episodes = [still(8, study=study, person=str(person)) for study, person in memberships]
        windows = cut(*episodes, step_s=1)
        pairs = [windows.split(by, share)]
        for n in (None, 2):
            folds = windows.folds(by, n)
            assert sorted(np.concatenate([test for _, test in folds])) == [*range(len(windows))]
            pairs += [(windows[training], windows[test]) for training, test in folds]
        for training, test in pairs:
            assert min(len(training), len(test)) > 0
            assert not set(training.groups) & set(test.groups)
            assert not set(training.recording) & set(test.recording)
            assert by == "participant" or not set(training.study) & set(test.study)
        return [(set(training.groups), set(test.groups)) for training, test in pairs]

    assert sides(memberships) == sides(random.sample(memberships, len(memberships)))


def test_a_split_is_the_same_in_every_process_and_mixes_the_studies():
    windows = cut(*(still(4, study="ab"[n % 2], person=f"p{n}") for n in range(10)))
    assert windows.split()[1].groups.tolist() == ["p6", "p9"]  # in every release
    assert windows.split(seed=1)[1].groups.tolist() != windows.split()[1].groups.tolist()
    assert all(set(windows.study[test]) == {"a", "b"} for _, test in windows.folds(n=5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seconds": 0}, "`seconds` is 0. Give a number above zero"),
        ({"rate_hz": "50"}, "`rate_hz` is '50'"),
        ({"step_s": 0.001}, "must be 0.02 or more"),
        ({"mixed": "vote"}, "Use: 'drop', 'majority'"),
        ({"sensors": []}, "`sensors` is empty"),
        ({"sensors": ["accel"]}, "No episode has the sensor 'accel'. They have: acc"),
        ({"sensors": ["acc.w"]}, "acc has no channel 'w'. Use: x, y, z"),
        ({"sensors": ["orientation"]}, "quaternions"),
        ({"sensors": ["ppg"], "frame": "gravity"}, "turns acc, gyro"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        cut(still(8), **options)


def test_impossible_splits_are_explained():
    one = cut(still(8), still(8, study="t"))
    with pytest.raises(InputError, match="needs two or more, not 1"):
        one.folds()
    with pytest.raises(InputError, match="nobody is left to train on"):
        one.folds("study")
    with pytest.raises(InputError, match="give 2 to 2"):
        one.folds("study", 5)
