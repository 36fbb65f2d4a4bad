import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from analytics.evaluation.dataset import read_examples
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.steps import PIPELINE
from analytics.simulation import simulate_walk
from analytics.simulation.exercises import (
    simulate_chewing,
    simulate_jumps,
    simulate_nodding,
    simulate_push_ups,
)
from analytics.simulation.walking import simulate_walk_audio
from benchmarks.pipelines.steps import recipe_at_full_rate
from ingest.recording import Recording, Stream
from ingest.stream_kinds import Kind
from policies.redaction import audio as audio_redaction
from policies.release_forms import RedactionSettings
from tests.samples import wav


def walk(cadence_spm, rate_hz=50, duration_s=40):
    return simulate_walk(np.random.default_rng(cadence_spm), duration_s, cadence_spm, rate_hz)


def heard(simulated, **options):
    return Recording((simulate_walk_audio(np.random.default_rng(1), simulated, **options),))


def reduced(recording):
    body_sounds = audio_redaction.reduced(Kind.AUDIO, RedactionSettings())[0]
    return Recording((body_sounds.apply(recording.stream(Kind.AUDIO)),)).loaded()


def steps(recording, method=None):
    return PIPELINE.analyze(recording, method).measures["steps"]


def times_of(analysis, label):
    return np.array([event.start_s for event in analysis.events if event.label == label])


@pytest.mark.parametrize("method", ["auto", "bounce", "stear"])
@pytest.mark.parametrize("rate_hz", [20, 50, 400])
@pytest.mark.parametrize("cadence_spm", [75, 110, 170])
def test_simulated_steps_and_cadence(cadence_spm, rate_hz, method):
    simulated = walk(cadence_spm, rate_hz)
    analysis = PIPELINE.analyze(simulated.recording, method)
    assert analysis.measures["steps"] == pytest.approx(len(simulated.step_times_s), abs=1)
    assert analysis.measures["cadence_spm"] == pytest.approx(cadence_spm, rel=0.02)
    found_s = times_of(analysis, "step")
    assert np.abs(found_s[:, None] - simulated.step_times_s).min(axis=0).max() < 0.08


def test_standing_has_no_steps_and_no_cadence():
    assert PIPELINE.analyze(walk(0).recording).measures == {"steps": 0, "cadence_spm": None}


def test_a_gap_lowers_the_count_but_not_the_cadence():
    acc = walk(110).recording.streams[0]
    kept = (acc.times_s < 15) | (acc.times_s > 25)
    gapped = Recording((Stream.timed(Kind.ACC, acc.values[kept], acc.times_s[kept]),))
    measures = PIPELINE.analyze(gapped).measures
    assert measures["steps"] == pytest.approx(26 * 110 / 60, abs=2)
    assert measures["cadence_spm"] == pytest.approx(110, rel=0.02)


@pytest.mark.parametrize(
    ("recording", "why"),
    [
        (walk(0, duration_s=1).recording, "at least 2 s"),
        (walk(0, rate_hz=4).recording, "10 Hz or more"),
        (replace(walk(0).recording, streams=walk(0).recording.streams[1:]), "accelerometer"),
    ],
)
def test_unfit_input_says_why(recording, why):
    with pytest.raises(UnfitInput, match=why):
        PIPELINE.analyze(recording)


def test_a_participant_is_measured_over_their_fit_episodes():
    episodes = [walk(100), walk(0), walk(0, duration_s=1), walk(160)]
    measures = PIPELINE.measure_participant(each.recording for each in episodes)
    assert measures["steps"] == pytest.approx(sum(len(e.step_times_s) for e in episodes), abs=2)
    assert measures["cadence_spm"] == pytest.approx(130, rel=0.02)


@pytest.mark.parametrize("method", ["auto", "oesense"])
@pytest.mark.parametrize("level", [lambda recording: recording, reduced], ids=["raw", "reduced"])
@pytest.mark.parametrize(("cadence_spm", "rate_hz"), [(75, 1000), (110, 44_100), (170, 4000)])
def test_steps_are_heard_in_a_sealed_ear(cadence_spm, rate_hz, level, method):
    simulated = walk(cadence_spm, duration_s=20)
    analysis = PIPELINE.analyze(level(heard(simulated, rate_hz=rate_hz, ears=2)), method)
    assert times_of(analysis, "step") == pytest.approx(simulated.step_times_s, abs=0.1)
    assert analysis.measures["cadence_spm"] == pytest.approx(cadence_spm, rel=0.02)


def test_decimating_first_finds_the_steps_of_the_recipe_at_48_khz():
    recording = heard(walk(120, duration_s=12), rate_hz=48_000)
    expected_s = recipe_at_full_rate(recording.streams[0].values[:, 0], 48_000)
    found_s = times_of(PIPELINE.analyze(recording, "oesense"), "step")
    assert found_s == pytest.approx(expected_s, abs=0.01)


def test_audio_is_read_only_where_there_is_no_accelerometer():
    assert PIPELINE.kinds_read(["acc", "gyro", "audio"]) == {Kind.ACC}
    assert PIPELINE.kinds_read(["audio"]) == {Kind.AUDIO}
    assert steps(Recording(walk(0).recording.streams + heard(walk(110)).streams)) == 0


@pytest.mark.parametrize("method", PIPELINE.methods)
def test_gaps_and_missing_values_lose_only_their_own_steps(method):
    simulated, streams = walk(110), []
    for stream in simulated.recording.streams + heard(simulated, rate_hz=1000).streams:
        values, times_s = stream.values.copy(), stream.times_s
        values[::97] = np.nan
        kept = (times_s < 15) | (times_s > 25)
        streams.append(Stream.timed(stream.kind, values[kept], times_s[kept]))
    analysis = PIPELINE.analyze(Recording(tuple(streams)), method)
    outside = np.abs(simulated.step_times_s - 20) > 5
    assert analysis.measures["steps"] == pytest.approx(outside.sum(), abs=2)
    assert len(times_of(analysis, "bout")) == 2


@pytest.mark.parametrize(
    ("simulate", "period_s"),
    [
        *[(simulate_push_ups, period_s) for period_s in (0.9, 1.2, 2)],
        *[(simulate_nodding, period_s) for period_s in (0.35, 0.6, 1)],
        *[(simulate_chewing, period_s) for period_s in (0.55, 0.9)],
    ],
)
def test_other_rhythms_are_not_steps(simulate, period_s):
    for seed in range(3):
        assert steps(simulate(np.random.default_rng(seed), 20, period_s).recording) == 0


@pytest.mark.parametrize("level", [lambda recording: recording, reduced], ids=["raw", "reduced"])
def test_chewing_and_the_heart_are_not_heard_as_steps(level):
    for seed in range(3):
        chewing = level(simulate_chewing(np.random.default_rng(seed), 30).recording)
        assert steps(chewing, "footfall") == 0
        assert steps(chewing, "oesense") > 20
    assert steps(level(heard(walk(0)))) == 0


@pytest.mark.parametrize("rate_hz", [50, 200])
@pytest.mark.parametrize("height_m", [0.12, 0.4])
def test_jumps_are_counted_and_measured(height_m, rate_hz):
    jumping = simulate_jumps(np.random.default_rng(0), 8, height_m, rate_hz)
    analysis = PIPELINE.analyze(jumping.recording, "stear")
    assert analysis.measures["jumps"] == 8
    assert analysis.measures["jump_height_m"] == pytest.approx(height_m, abs=1.5 / rate_hz)
    assert times_of(analysis, "jump") == pytest.approx(jumping.times_s, abs=0.03)
    assert set(PIPELINE.combine([analysis])) == {"steps", "cadence_spm"}
    assert steps(jumping.recording) == 0


def test_running_is_not_jumping():
    assert PIPELINE.analyze(walk(190).recording, "stear").measures["jumps"] == 0


def test_stear_keeps_the_vertical_through_a_long_walk_with_a_biased_gyroscope():
    simulated = walk(100, duration_s=120)
    acc, gyro = simulated.recording.streams
    biased = Recording((acc, replace(gyro, samples=gyro.values + 0.3)))
    assert steps(biased, "stear") == pytest.approx(len(simulated.step_times_s), abs=1)


def test_published_methods_refuse_what_they_cannot_use():
    noise = Stream.regular(Kind.AUDIO, np.random.default_rng(0).normal(0, 0.1, (30_000, 1)), 1000)
    for streams, method, why in [
        (walk(110).recording.streams[:1], "stear", "needs a gyroscope"),
        (walk(110).recording.streams, "oesense", "needs audio"),
        ((noise,), "oesense", "no thuds"),
        ((replace(noise, rate_hz=50),), "oesense", "100 Hz or more"),
    ]:
        with pytest.raises(UnfitInput, match=why):
            PIPELINE.analyze(Recording(streams), method)
    assert steps(Recording((noise,))) == 0


@pytest.mark.parametrize("method", ["gait", "footfall", "bounce", "stear"])
def test_dead_sensors_have_no_steps(method):
    kinds = (Kind.ACC, Kind.GYRO, Kind.AUDIO)
    dead = tuple(Stream.regular(kind, np.zeros((250, 3)), 100) for kind in kinds)
    assert steps(Recording(dead), method) == 0


def test_a_real_earbud_counts_a_walk_and_not_push_ups(real_data):
    found = {e.name: steps(e.recording) for e in read_examples(real_data / "esense-steps")}
    assert found.pop("P1/walking.csv") == pytest.approx(30, abs=1)
    assert found == {"P1/pushups.csv": 0, "P1/still.csv": 0}


def test_analyze_counts_real_steps_within_three_percent(real_data, earshare):
    ran = earshare("analyze", "steps", real_data / "phone-steps", "--json")
    found = {row["files"][0]: row for row in map(json.loads, ran.out.splitlines())}
    with (real_data / "phone-steps/truth.csv").open() as file:
        truth = {row["file"]: int(row["steps"]) for row in csv.DictReader(file)}
    assert {name: row["measures"]["steps"] for name, row in found.items()} == pytest.approx(
        truth, rel=0.03
    )
    assert {row["participant"] for row in found.values()} == {"P1"}


def test_analyze_goes_on_past_short_episodes(real_data, earshare):
    ran = earshare("analyze", "steps", real_data / "esense-activity", "--json")
    rows = list(map(json.loads, ran.out.splitlines()))
    assert (ran.status, len(rows), sum("unfit" in row for row in rows)) == (0, 42, 3)


def test_analyze_refuses_what_it_cannot_do(earshare, tmp_path):
    (tmp_path / "a.wav").write_bytes(wav(np.zeros(800)))
    for arguments, cause in [
        (["steps"], "at least 2 s"),
        (["steps", "--method", "gait"], "needs an accelerometer"),
        (["jumps"], "Use: steps"),
        (["steps", "--method", "magic"], "Use: auto"),
    ]:
        ran = earshare("analyze", *arguments, tmp_path / "a.wav")
        assert ran.status == 2
        assert cause in ran.err
