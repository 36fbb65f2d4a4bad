from dataclasses import replace

import numpy as np
import pytest

from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.respiration import PIPELINE
from analytics.pipelines.respiration.events import measured_s
from analytics.simulation import simulate_walk
from analytics.simulation.breathing import simulate_breathing, simulate_unworn
from benchmarks.pipelines.respiration import rows
from ingest.recording import Recording, Stream
from ingest.stream_kinds import Kind
from policies.redaction.downsampling import limit_rate

METHODS = list(PIPELINE.methods)


def breathe(per_minute, duration_s=90, rate_hz=50, seed=1, **body):
    return simulate_breathing(np.random.default_rng(seed), duration_s, per_minute, rate_hz, **body)


def rate(recording, method=None):
    return PIPELINE.analyze(recording, method).measures["breaths_per_minute"]


def labelled(analysis, label):
    return [event for event in analysis.events if event.label == label]


def changed(recording, change):
    return Recording(
        tuple(Stream.timed(s.kind, *change(s.values.copy(), s.times_s)) for s in recording.streams)
    )


@pytest.mark.parametrize("sensors", [1, 2])
@pytest.mark.parametrize("per_minute", [3, 5, 12, 25, 40, 45])
def test_the_default_measures_slow_and_fast_breathing(per_minute, sensors):
    body = breathe(per_minute, 150, seed=per_minute)
    found = rate(Recording(body.recording.streams[:sensors]))
    assert found == pytest.approx(body.breaths_per_minute, abs=0.3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate_hz", [25, 50, 200])
def test_every_method_works_at_any_sampling_rate_and_angle(method, rate_hz):
    body = breathe(14, 45, rate_hz, seed=rate_hz, nod_degrees=1)
    assert rate(body.recording, method) == pytest.approx(body.breaths_per_minute, abs=1)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_on_the_reduced_level(method):
    body = breathe(14, 45, 200, nod_degrees=1)
    reduced = Recording(tuple(limit_rate(stream, 50) for stream in body.recording.streams))
    assert rate(reduced, method) == pytest.approx(body.breaths_per_minute, abs=1)


@pytest.mark.parametrize("method", METHODS)
def test_gaps_and_missing_values_are_not_measured(method):
    def damage(values, times_s):
        values[::97] = np.nan
        kept = (times_s < 40) | (times_s > 50)
        return values[kept], times_s[kept] + 1000

    body = breathe(15, nod_degrees=1)
    analysis = PIPELINE.analyze(changed(body.recording, damage), method)
    assert analysis.measures["breaths_per_minute"] == pytest.approx(body.breaths_per_minute, abs=1)
    assert all(e.end_s <= 40 or 49.9 <= e.start_s <= e.end_s <= 90 for e in analysis.events)


def test_a_stronger_harmonic_is_not_taken_for_the_rate():
    def add_breaths(values, times_s):
        angle = 2 * np.pi * 9 / 60 * times_s
        values[:, 0] += 0.03 * np.sin(angle) + 0.045 * np.sin(2 * angle + 1)
        return values, times_s

    table = simulate_unworn(np.random.default_rng(1), 120)
    assert rate(changed(Recording(table.streams[:1]), add_breaths)) == pytest.approx(9, abs=0.2)


def test_breaths_follow_a_rate_that_changes():
    body = breathe((8, 28), 180)
    analysis = PIPELINE.analyze(body.recording)
    assert analysis.measures["breaths_per_minute"] == pytest.approx(body.breaths_per_minute, abs=1)
    breaths = labelled(analysis, "breath")
    assert len(breaths) == pytest.approx(len(body.onsets_s) - 1, abs=2)
    counts = [
        np.interp([b.start_s, b.end_s], body.onsets_s, range(len(body.onsets_s)))
        for b in breaths[1:-1]
    ]
    assert np.diff(counts) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("method", METHODS)
def test_a_burst_of_motion_is_rejected_and_the_rest_measured(method):
    body = breathe(15, nod_degrees=1, bursts_at_s=[41])
    analysis = PIPELINE.analyze(body.recording, method)
    assert analysis.measures["breaths_per_minute"] == pytest.approx(body.breaths_per_minute, abs=1)
    [motion] = labelled(analysis, "motion")
    assert motion.start_s < 42 < 43 < motion.end_s
    assert not any(e.start_s < 42.5 < e.end_s for e in labelled(analysis, "measured"))


def test_a_long_recording_is_measured_throughout():
    body = breathe(12, 700, 10)
    analysis = PIPELINE.analyze(body.recording)
    assert analysis.measures["breaths_per_minute"] == pytest.approx(
        body.breaths_per_minute, abs=0.2
    )
    assert measured_s(analysis.events) > 650


def test_the_gyroscope_shows_what_the_accelerometer_cannot():
    body = breathe(15)
    acc, gyro = body.recording.streams
    deaf = simulate_unworn(np.random.default_rng(1), 90).streams[0]
    assert rate(Recording((deaf, gyro))) == pytest.approx(body.breaths_per_minute, abs=0.3)
    brief = Stream.timed(Kind.GYRO, gyro.values[:200], gyro.times_s[:200])
    assert rate(Recording((acc, brief))) == rate(Recording((acc,)))


def test_confidence_falls_as_breathing_fades():
    strong, middling, faint = (
        PIPELINE.analyze(breathe(15, nod_degrees=nod).recording).measures["confidence"]
        for nod in (1.2, 0.6, 0.3)
    )
    assert 0 < faint < middling < strong <= 1


@pytest.mark.parametrize("method", METHODS)
def test_unfit_input_is_refused_with_the_reason(method):
    rng = np.random.default_rng(1)
    table = simulate_unworn(rng, 60)
    for recording, reason in [
        (table, "may not be worn"),
        (changed(table, lambda values, times_s: (0 * values + 1, times_s)), "may not be worn"),
        (changed(table, lambda values, times_s: (np.nan * values, times_s)), "too short"),
        (simulate_walk(rng, 60, 110).recording, "too much motion"),
        (breathe(15, 10).recording, "too short"),
        (breathe(15, 60, 2).recording, "Hz or more"),
        (replace(table, streams=table.streams[1:]), "accelerometer"),
    ]:
        with pytest.raises(UnfitInput, match=reason):
            PIPELINE.analyze(recording, method)


@pytest.mark.parametrize("seed", range(5))
def test_the_default_refuses_too_few_breaths_and_mere_drift(seed):
    with pytest.raises(UnfitInput, match="too short for the rate"):
        rate(breathe(3, 40, seed=seed).recording)
    with pytest.raises(UnfitInput, match="no breathing stands out"):
        rate(breathe(15, seed=seed, nod_degrees=0).recording)


def test_episodes_count_for_as_long_as_they_were_measured():
    long, short = breathe(10, 120), breathe(20, 40)
    table = simulate_unworn(np.random.default_rng(1), 30)
    measures = PIPELINE.measure_participant([long.recording, short.recording, table])
    expected = (3 * long.breaths_per_minute + short.breaths_per_minute) / 4
    assert list(measures) == ["breaths_per_minute", "confidence"]
    assert measures["breaths_per_minute"] == pytest.approx(expected, abs=0.3)
    assert PIPELINE.combine([PIPELINE.analyze(short.recording, "gyro")])["confidence"] is None


@pytest.mark.slow
def test_paced_breathing_on_the_chest_is_within_0_4_breaths_a_minute(real_data):
    assert rows(real_data)[0].value <= 0.4
