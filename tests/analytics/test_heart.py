import numpy as np
import pytest

from analytics.evaluation.cross_validation import evaluate
from analytics.evaluation.dataset import read_examples
from analytics.evaluation.metrics import compare_events
from analytics.pipelines.heart import PIPELINE
from analytics.pipelines.interface import UnfitInput
from analytics.simulation.motion_noise import add_motion_noise
from analytics.simulation.sensors import impact_sounds
from analytics.simulation.walking import simulate_walk, simulate_walk_audio
from benchmarks.pipelines.heart import f1
from ingest.recording import Recording, Span, Stream
from ingest.stream_kinds import Kind

RATE_HZ = 2000


def heart(bpm=70, second=0.6, seconds=40):
    rng, times_s = np.random.default_rng(0), np.arange(seconds * RATE_HZ) / RATE_HZ
    periods_s = rng.normal(60 / bpm, 0.03, round(seconds * bpm / 60) - 2)
    beats_s, sizes = np.cumsum(periods_s), np.full(len(periods_s), 0.01)
    sound = impact_sounds(times_s, beats_s, sizes, 45, 0.025)
    sound += impact_sounds(times_s, beats_s + 0.28, second * sizes, 60, 0.02)
    return sound + rng.normal(0, 2e-4, len(sound)), periods_s[1:]


def heard(sound, rate_hz=RATE_HZ):
    return Recording((Stream.regular(Kind.AUDIO, sound.reshape(len(sound), -1), rate_hz),))


@pytest.mark.parametrize("method", PIPELINE.methods)
@pytest.mark.parametrize("bpm", [45, 70, 90])
def test_the_rhythm_is_measured(method, bpm):
    sound, periods_s = heart(bpm, second=0.8)
    found = PIPELINE.analyze(heard(sound), method).measures
    assert found["heart_rate_bpm"] == pytest.approx(60 / periods_s.mean(), rel=0.01)
    assert found["systole_ms"] == pytest.approx(280, abs=15)
    assert found["diastole_ms"] == pytest.approx(1000 * periods_s.mean() - 280, abs=20)
    assert found["sdnn_ms"] == pytest.approx(1000 * periods_s.std(), abs=5)


def test_the_default_outlasts_a_knock_and_a_faint_second_sound():
    sound, periods_s = heart(second=0.25)
    sound[30_000:30_100] += 0.5 * np.sin(np.arange(100) / 5)
    found = PIPELINE.analyze(heard(sound)).measures
    assert found["beats"] >= len(periods_s) - 3
    assert found["systole_ms"] == pytest.approx(280, abs=15)


@pytest.mark.parametrize("steady", [False, True])
def test_two_ears_hear_the_heart_under_louder_motion(steady):
    sound, periods_s = heart()
    ears = add_motion_noise(np.random.default_rng(1), sound, RATE_HZ, 10, steady=steady)
    found = PIPELINE.analyze(heard(ears)).measures
    assert found["heart_rate_bpm"] == pytest.approx(60 / periods_s.mean(), rel=0.01)
    assert found["beats"] >= len(periods_s) - 4


def test_two_ears_that_hear_the_same_lose_nothing():
    sound, _ = heart()
    one, two = (PIPELINE.analyze(heard(each)) for each in (sound, np.column_stack([sound] * 2)))
    assert two.measures == pytest.approx(one.measures, rel=0.02)


@pytest.mark.parametrize("cadence_spm", [90, 120, 170])
def test_footsteps_are_no_heart(cadence_spm):
    rng = np.random.default_rng(5)
    audio = simulate_walk_audio(rng, simulate_walk(rng, 30, cadence_spm))
    with pytest.raises(UnfitInput, match="no steady heartbeat"):
        PIPELINE.analyze(Recording((audio,)))


@pytest.mark.parametrize(
    ("sound", "rate_hz", "words"),
    [
        (np.zeros(20_000), RATE_HZ, "4 s of sound"),
        (heart()[0][:4000], RATE_HZ, "4 s of sound"),
        (heart()[0][::20], 100, "500 Hz or more"),
        (np.random.default_rng(0).normal(0, 0.1, 60_000), RATE_HZ, "no steady heartbeat"),
    ],
)
def test_unfit_sound_gives_no_number(sound, rate_hz, words):
    with pytest.raises(UnfitInput, match=words):
        PIPELINE.analyze(heard(sound, rate_hz))


def test_a_sound_counts_within_100_ms_of_the_true_middle():
    true = Recording(heard(np.zeros(20_000)).streams, (Span(1, 1.02, "S1"), Span(2, 2.4, "S1")))
    found = compare_events(true, [Span(1.09, 1.11, "S1"), Span(2.0, 2.1, "S1")], within_s=0.1)
    assert found == {("S1", "S1"): 1, ("", "S1"): 1, ("S1", ""): 1}


@pytest.mark.slow
def test_the_default_beats_the_fixed_threshold_on_real_chests(real_data):
    examples = read_examples(real_data / "heart-sounds")
    own, paper = (evaluate(PIPELINE, examples, each).confusion for each in ("cycles", "earace"))
    assert all(f1(own, name) > max(0.85, f1(paper, name)) for name in ("S1", "S2"))


def test_a_change_of_rate_loses_no_beats():
    (slow, slow_s), (fast, fast_s) = heart(50, seconds=60), heart(90)
    found = PIPELINE.analyze(heard(np.concatenate([slow, fast]))).measures
    assert found["heart_rate_bpm"] == pytest.approx(60 / np.mean([*slow_s, *fast_s]), rel=0.02)
