from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soxr
from scipy.spatial.transform import Rotation

from analytics.evaluation.metrics import compare_events, precision_recall_f1
from analytics.learning.model import model_bytes, read_model
from analytics.pipelines.gestures import PIPELINE
from analytics.pipelines.interface import UnfitInput
from analytics.simulation.gestures import (
    FACE_GESTURES,
    HEAD_GESTURES,
    simulate_face_gestures,
    simulate_head_gestures,
)
from analytics.simulation.walking import simulate_walk
from benchmarks.pipelines.gestures import rows
from ingest.recording import Recording, Span, Stream
from policies.access_levels import DATA_TYPES, Level
from policies.release import Release, redact
from policies.release_forms import ReleaseForm

MOVES = ["nod", "double_nod", "shake", "turn_left", "turn_right"]
TAPS = [name for name in FACE_GESTURES if name.startswith("tap")]


def seeded(seed=0):
    return np.random.default_rng(seed)


def mixed(names, times, seed=0):
    return [str(name) for name in seeded(seed).permutation(list(names) * times)]


def f1(recording, method=None, model=None):
    events = PIPELINE.analyze(recording, method, model).events
    return precision_recall_f1(compare_events(recording, events))[2]


def changed(recording, change):
    streams = tuple(replace(s, samples=change(s.values)) for s in recording.streams)
    return replace(recording, streams=streams)


def reduced(recording):
    forms = {
        name: ReleaseForm(name, DATA_TYPES[s.kind], Level.REDUCED, s.channels, kind=s.kind)
        for name, s in recording.named_streams().items()
    }
    return replace(redact(recording, Release(forms)).loaded(), spans=recording.spans)


def resampled(recording):
    (audio,) = recording.streams
    faster = Stream.regular(audio.kind, soxr.resample(audio.values, audio.rate_hz, 44100), 44100)
    return replace(recording, streams=(faster,))


def holed(recording):
    """The third gesture falls in a gap, and a few samples are NaN."""
    lost, streams = recording.spans[2], []
    for stream in recording.streams:
        kept = (stream.times_s < lost.start_s - 0.1) | (stream.times_s > lost.end_s + 0.1)
        values = stream.values[kept]
        values[:: len(values) // 20] = np.nan
        streams.append(Stream.timed(stream.kind, values, stream.times_s[kept]))
    return Recording(tuple(streams), tuple(s for s in recording.spans if s is not lost))


@cache
def trained(method):
    if method == "forest":
        takes = [simulate_head_gestures(seeded(n), [MOVES[n % 5]] * 4) for n in range(15)]
    else:
        names = TAPS if method == "oesense" else [*FACE_GESTURES, ""]
        takes = [simulate_face_gestures(seeded(n), mixed(names, 3, n)) for n in range(6)]
    return read_model(model_bytes(PIPELINE.train([Recording(()), *takes], method)))


@pytest.mark.parametrize("rate_hz", [15, 50, 400])
def test_nods_are_told_from_shakes_at_any_rate_and_angle(rate_hz):
    recording = simulate_head_gestures(seeded(rate_hz), mixed(["nod", "shake"], 6), 1, rate_hz)
    assert f1(recording) == 1


@pytest.mark.parametrize("spoil", [reduced, holed])
def test_head_gestures_survive_reduction_and_gaps(spoil):
    recording = spoil(simulate_head_gestures(seeded(), mixed(["nod", "shake"], 5), rate_hz=200))
    assert f1(recording) == f1(recording, model=trained("forest")) == 1


@pytest.mark.parametrize("cadence_spm", [0, 110, 170])
def test_standing_walking_and_running_are_no_gestures(cadence_spm):
    recording = simulate_walk(seeded(), 60, cadence_spm).recording
    assert PIPELINE.analyze(recording).measures["gestures"] == 0
    assert PIPELINE.analyze(recording, model=trained("forest")).measures["gestures"] == 0


def test_unbroken_nodding_is_counted_by_the_swing():
    recording = simulate_head_gestures(seeded(), ["nod"] * 20, pause_s=0)
    assert f1(recording) >= 0.95


def test_a_nod_is_parted_from_a_shake_that_follows_at_once():
    assert f1(simulate_head_gestures(seeded(), ["nod", "shake"] * 6, pause_s=0)) >= 0.8


def test_a_head_that_stays_turned_made_no_gesture():
    recording = simulate_head_gestures(seeded(), ["turn_left"])
    acc, gyro = recording.streams
    (span,) = recording.spans
    out_only = np.where(
        (gyro.times_s < (span.start_s + span.end_s) / 2)[:, None], gyro.values, gyro.values[0]
    )
    assert len(PIPELINE.analyze(recording).events) == 1
    assert not PIPELINE.analyze(Recording((acc, replace(gyro, samples=out_only)))).events


@pytest.mark.parametrize("rate_hz", [25, 100])
def test_char_finds_gestures_that_stand_apart(rate_hz):
    recording = simulate_head_gestures(seeded(), mixed(MOVES, 2), 7, rate_hz)
    events = PIPELINE.analyze(recording, "char").events
    assert len(events) <= 1.5 * len(recording.spans)  # its fixed threshold lets a slow look through
    for true in recording.spans:
        assert any(abs(e.start_s - true.start_s) + abs(e.end_s - true.end_s) < 1.7 for e in events)


@pytest.mark.parametrize(("pause_s", "rate_hz"), [(2, 20), (0, 100)])
def test_the_forest_names_mixed_gestures_with_or_without_pauses(pause_s, rate_hz):
    recording = simulate_head_gestures(seeded(99), mixed(MOVES, 8), pause_s, rate_hz)
    # Without a pause, two nods are a double nod, and two turns are most of a shake.
    assert f1(recording, model=trained("forest")) >= (0.95 if pause_s else 0.9)


def test_the_forest_finds_the_same_at_another_angle():
    recording = simulate_head_gestures(seeded(98), mixed(MOVES, 3))
    turned = changed(recording, Rotation.from_rotvec([1, 2, -0.5]).apply)
    first, second = (PIPELINE.analyze(r, model=trained("forest")) for r in (recording, turned))
    assert first.events == second.events


def test_the_forest_tells_level_directions_apart_when_worn_as_in_training():
    whole = simulate_head_gestures(seeded(), mixed(HEAD_GESTURES, 12), 1)

    def part(first_s, last_s):
        inside = [(s, (first_s < s.times_s) & (s.times_s < last_s)) for s in whole.streams]
        streams = tuple(Stream.timed(s.kind, s.values[at], s.times_s[at]) for s, at in inside)
        spans = tuple(s for s in whole.spans if first_s < s.start_s < last_s)
        return Recording(streams, spans).from_first_sample()

    split_s = whole.spans[64].start_s - 0.5
    assert f1(part(split_s, np.inf), model=PIPELINE.train([part(0, split_s)])) >= 0.95


@pytest.mark.parametrize("spoil", [lambda recording: recording, reduced, holed])
def test_oesense_names_taps(spoil):
    recording = spoil(simulate_face_gestures(seeded(50), mixed(TAPS, 5), rate_hz=16000))
    assert f1(recording, model=trained("oesense")) >= 0.85


@pytest.mark.parametrize("spoil", [lambda recording: recording, holed, resampled])
def test_earace_names_taps_and_slides_and_passes_over_other_sounds(spoil):
    recording = spoil(simulate_face_gestures(seeded(50), mixed([*FACE_GESTURES, ""], 3)))
    assert f1(recording, model=trained("earace")) >= 0.9


@pytest.mark.parametrize("method", ["oesense", "earace"])
def test_a_heartbeat_is_no_face_gesture(method):
    assert not PIPELINE.analyze(
        simulate_face_gestures(seeded(), [], 20), None, trained(method)
    ).events


def test_a_participants_rate_is_over_all_usable_time():
    takes = [simulate_head_gestures(seeded(n), ["nod"] * n) for n in (2, 10)]
    minutes = sum(take.duration_s for take in takes) / 60
    assert PIPELINE.measure_participant([*takes, Recording(())]) == {
        "gestures": 12,
        "gestures_per_minute": pytest.approx(12 / minutes, rel=0.01),
    }


def test_unfit_motion_is_refused_with_the_reason():
    good = simulate_head_gestures(seeded(), ["nod"])
    acc, gyro = good.streams
    for reason, recording in {
        "a gyroscope": Recording((acc,)),
        "10 Hz or more": simulate_head_gestures(seeded(), ["nod"], rate_hz=5),
        "without a gap": changed(good, lambda values: values * np.nan),
        "does not show gravity": changed(good, lambda values: values - values.mean(axis=0)),
        "never change": Recording((acc, replace(gyro, samples=0 * gyro.values))),
    }.items():
        for model in (None, trained("forest")):
            with pytest.raises(UnfitInput, match=reason):
                PIPELINE.analyze(recording, model=model)
    with pytest.raises(UnfitInput, match="without a gap"):
        PIPELINE.analyze(simulate_head_gestures(seeded(), ["nod"], 0), "char")


def test_unfit_audio_is_refused_with_the_reason():
    good = simulate_face_gestures(seeded(), TAPS)
    mono = Recording((Stream.regular(good.streams[0].kind, good.streams[0].values[:, :1], 4000),))
    for method, recording, reason in [
        ("earace", reduced(good), "4000 Hz or more"),
        ("oesense", mono, "trained on 2 audio channels"),
        ("oesense", changed(good, np.zeros_like), "not silence"),
    ]:
        with pytest.raises(UnfitInput, match=reason):
            PIPELINE.analyze(recording, model=trained(method))


@pytest.mark.parametrize("method", PIPELINE.learners)
def test_a_cut_is_nothing_to_learn_from(method):
    head, face = simulate_head_gestures(seeded(), ["nod"]), simulate_face_gestures(seeded(), TAPS)
    cut = Recording(head.streams + face.streams, (Span(2, 6, "recording_cut"),))
    with pytest.raises(UnfitInput, match=r"nothing to learn from|labelled taps"):
        PIPELINE.train([cut], method)


@pytest.mark.slow
def test_real_head_gestures_are_found_with_a_sitting_left_out(real_data):
    assert rows(real_data)[0].value >= 0.90  # F1
