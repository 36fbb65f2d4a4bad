from dataclasses import replace

import numpy as np
import pytest

from analytics.evaluation.dataset import read_examples
from analytics.evaluation.metrics import balanced_accuracy, compare_moments
from analytics.learning.model import model_bytes, read_model
from analytics.pipelines.activity import PIPELINE
from analytics.pipelines.audio_features import oesense_features
from analytics.pipelines.interface import UnfitInput
from analytics.simulation.activities import simulate_activities, simulate_fit_test
from benchmarks.pipelines.activity import leave_one_out_accuracy
from ingest.recording import Recording, Span, Stream
from ingest.stream_kinds import Kind
from policies.redaction import audio, motion
from policies.release_forms import RedactionSettings

GAITS = ("still", "walking", "running")
MOVES = (*GAITS, "nodding", "shaking", "chewing")
SOUNDS = (*GAITS, "chewing", "drinking")
DECLARED = {measure.name for measure in PIPELINE.measures}


def person(seed, names, each_s=15.0, **sensors):
    plan = [(name, each_s) for name in names]
    return simulate_activities(np.random.default_rng(seed), plan, **sensors)


def listener(seed, names=SOUNDS, each_s=10.0, audio_rate_hz=1000, ears=2):
    return only(person(seed, names, each_s, audio_rate_hz=audio_rate_hz, ears=ears), Kind.AUDIO)


def only(recording, kind):
    return replace(recording, streams=(recording.stream(kind),))


def changed(recording, change):
    return replace(recording, streams=tuple(map(change, recording.streams)))


def reduced(stream):
    rules = audio if stream.kind is Kind.AUDIO else motion
    return rules.reduced(stream.kind, RedactionSettings())[0].apply(stream)


def without(stream, start_s, end_s):
    kept = (stream.times_s < start_s) | (stream.times_s >= end_s)
    return replace(stream, samples=stream.values[kept], stamps_s=stream.times_s[kept])


def score(recording, model=None):
    found = PIPELINE.analyze(recording, model=model).events
    return balanced_accuracy(compare_moments(recording, found))


@pytest.fixture(scope="module")
def forest():
    people = [person(seed, MOVES) for seed in range(4)]
    people[0] = only(people[0], Kind.ACC)
    return read_model(model_bytes(PIPELINE.train([*people, listener(0), Recording(())])))


@pytest.fixture(scope="module", params=["svm", "logistic"])
def fused(request):
    model = PIPELINE.train([listener(seed) for seed in range(5)], request.param)
    return read_model(model_bytes(model))


@pytest.mark.parametrize("rate_hz", [12, 25, 50, 104, 400])
def test_without_a_model_gaits_are_timed_at_any_rate_and_angle(rate_hz):
    analysis = PIPELINE.analyze(person(rate_hz, GAITS, rate_hz=rate_hz))
    assert tuple(span.label for span in analysis.events) == GAITS
    assert [analysis.measures[f"{name}_s"] for name in GAITS] == pytest.approx([15] * 3, abs=1.5)
    assert analysis.measures["active_share"] == pytest.approx(2 / 3, abs=0.04)


@pytest.mark.parametrize("seed", range(5))
def test_moving_the_head_or_jaw_is_no_gait(seed):
    measures = PIPELINE.analyze(person(seed, ["nodding", "shaking", "chewing"])).measures
    assert measures["active_share"] == 0


def test_gaps_get_no_label_and_lost_samples_are_bridged(forest):
    def damaged(stream):
        values = stream.values.copy()
        values[::17] = np.nan
        return without(replace(stream, samples=values), 20, 25)

    for model in (None, forest):
        analysis = PIPELINE.analyze(changed(person(7, GAITS), damaged), model=model)
        assert analysis.measures["labelled_s"] == pytest.approx(40, abs=0.2)
        assert analysis.measures["walking_s"] == pytest.approx(10, abs=2.5)
        assert not any(span.start_s < 22 < span.end_s for span in analysis.events)


def test_reduced_motion_is_enough(forest):
    recording = changed(person(8, GAITS, rate_hz=200), reduced)
    assert min(score(recording), score(recording, forest)) > 0.9


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda s: replace(s, kind=Kind.MAG), "needs an accelerometer"),
        (lambda s: Stream.regular(s.kind, s.values[::10], 5), "10 Hz or more"),
        (lambda s: without(s, 1, 99), "no unbroken 2 s"),
        (lambda s: replace(s, samples=s.values * np.nan), "no unbroken 2 s"),
        (lambda s: replace(s, samples=s.values * 0), "gravity"),
        (lambda s: replace(s, samples=s.values / 9.81), "gravity"),
    ],
)
def test_unfit_motion_is_refused(forest, change, reason):
    for model in (None, forest):
        with pytest.raises(UnfitInput, match=reason):
            PIPELINE.analyze(changed(person(0, ["walking"]), change), model=model)


@pytest.mark.parametrize("rate_hz", [25, 100])
def test_the_forest_knows_a_new_person_with_all_some_or_no_gyroscope(forest, rate_hz):
    recording = person(rate_hz, MOVES, rate_hz=rate_hz)
    acc, gyro = recording.streams
    for turns in ([gyro], [without(gyro, 30, 70)], [replace(gyro, samples=0 * gyro.values)], []):
        assert score(replace(recording, streams=(acc, *turns)), forest) > 0.85


def test_an_activity_that_was_never_seen_with_a_gyroscope_is_still_found():
    model = PIPELINE.train([person(1, GAITS[:2]), only(person(2, ["running"]), Kind.ACC)])
    assert score(person(3, GAITS), model) > 0.9


def test_a_models_classes_are_measures_and_those_it_lacks_are_unknown():
    names = ["walking", "nodding"]
    analysis = PIPELINE.analyze(person(2, names), model=PIPELINE.train([person(1, names)]))
    assert analysis.measures["nodding_s"] == pytest.approx(15, abs=2)
    assert analysis.measures["running_s"] is None
    combined = PIPELINE.combine([analysis, analysis])
    assert set(combined) == DECLARED
    assert (combined["labelled_s"], combined["running_s"]) == (pytest.approx(60), None)


@pytest.mark.parametrize("method", PIPELINE.learners)
def test_training_needs_two_labelled_activities(method):
    recording = person(0, ["walking"], audio_rate_hz=500)
    with pytest.raises(UnfitInput, match="two activities"):
        PIPELINE.train([recording], method)
    with pytest.raises(UnfitInput, match="single label"):
        PIPELINE.train([replace(recording, spans=())], method)


@pytest.mark.parametrize("rate_hz", [500, 8000])
def test_oesense_knows_a_new_person(fused, rate_hz):
    assert score(listener(9, audio_rate_hz=rate_hz), fused) > 0.85


def test_oesense_works_on_reduced_audio(fused):
    recording = changed(listener(9), reduced)
    assert score(recording, fused) > 0.8
    model = PIPELINE.train([changed(listener(seed), reduced) for seed in range(3)], fused.method)
    assert score(recording, model) > 0.8


def test_two_ears_may_be_two_streams_with_gaps_of_their_own(fused):
    recording = listener(9)
    left, right = (
        replace(Stream.regular(Kind.AUDIO, recording.streams[0].values[:, [at]], 1000), side=side)
        for at, side in enumerate(["left", "right"])
    )
    apart = replace(recording, streams=(without(right, 12, 15), left))
    assert PIPELINE.analyze(apart, model=fused).measures["labelled_s"] == pytest.approx(47, abs=0.1)
    assert score(apart, fused) > 0.8


def test_a_fused_model_needs_two_ears_and_a_one_ear_model_takes_either(fused):
    with pytest.raises(UnfitInput, match="two ears"):
        PIPELINE.analyze(listener(9, ears=1), model=fused)
    model = PIPELINE.train([listener(0, ears=1), listener(1), listener(2)], fused.method)
    assert min(score(listener(9, ears=ears), model) for ears in (1, 2)) > 0.8


def test_silence_is_not_taken_for_rest(fused):
    with pytest.raises(UnfitInput, match="silent"):
        PIPELINE.analyze(
            changed(listener(9), lambda s: replace(s, samples=0 * s.values)), model=fused
        )


def test_a_few_samples_personalize_a_model(fused):
    # Heard half as fast again, this wearer is unlike anyone in the model.
    usual = listener(9, each_s=24)
    spans = tuple(Span(s.start_s / 1.5, s.end_s / 1.5, s.label) for s in usual.spans)
    odd = Recording((replace(usual.streams[0], rate_hz=1500),), spans)
    first = tuple(Span(s.start_s, s.start_s + 5.5, s.label) for s in odd.spans)
    rest = replace(odd, spans=tuple(Span(s.start_s + 6, s.end_s, s.label) for s in odd.spans))
    personal = PIPELINE.learners[fused.method].personalize(fused, [replace(odd, spans=first)])
    assert score(rest, personal) > max(0.85, score(rest, fused) + 0.1)


@pytest.mark.parametrize("rate_hz", [4000, 44_100])
@pytest.mark.parametrize("sealed", [True, False])
def test_the_fit_test_tells_a_seal_from_a_leak(sealed, rate_hz):
    analysis = PIPELINE.analyze(simulate_fit_test(np.random.default_rng(0), sealed, rate_hz), "fit")
    assert analysis.measures["sealed"] == sealed
    assert analysis.measures.keys() > DECLARED
    assert analysis.events[0].start_s == pytest.approx(4, abs=0.05)


def test_the_fit_test_needs_its_tones():
    test = simulate_fit_test(np.random.default_rng(0), True)
    for recording, reason in (
        (changed(test, reduced), "4000 Hz or more"),
        (changed(test, lambda s: replace(s, samples=s.values[:32_000])), "played twice"),
        (listener(0, audio_rate_hz=8000), "played twice"),
    ):
        with pytest.raises(UnfitInput, match=reason):
            PIPELINE.analyze(recording, "fit")


@pytest.mark.slow
@pytest.mark.parametrize(("rate_hz", "window_s"), [(500, 1), (500, 0.4), (48_000, 1)])
def test_the_187_features_equal_librosas(rate_hz, window_s, monkeypatch):
    monkeypatch.setenv("NUMBA_OPT", "0")  # librosa compiles for far longer than it runs here
    pytest.importorskip("librosa", reason="needs librosa, from the extra `dev`")
    from benchmarks.pipelines.librosa_features import difference, librosa_features

    sound = listener(0, each_s=2, audio_rate_hz=rate_hz).streams[0].values[:, 0]
    windows = sound.astype(np.float64).reshape(-1, round(rate_hz * window_s))
    windows[0] = 0
    ours = oesense_features(windows, rate_hz)
    assert ours.shape == (len(windows), 187)
    # librosa keeps its filters and its RMS in single precision.
    assert difference(ours, np.array([librosa_features(w, rate_hz) for w in windows])) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("study", "least"), [("glasses", 0.93), ("esense", 0.72)])
def test_real_people_left_out_are_recognized(real_data, study, least):
    assert leave_one_out_accuracy(read_examples(real_data / f"{study}-activity")) >= least
