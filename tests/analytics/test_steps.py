import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.steps import PIPELINE
from analytics.simulation import simulate_walk
from ingest.recording import Kind, Recording, Stream
from tests.samples import wav


def walk(cadence_spm, rate_hz=50, duration_s=40):
    return simulate_walk(np.random.default_rng(cadence_spm), duration_s, cadence_spm, rate_hz)


@pytest.mark.parametrize("rate_hz", [20, 50, 400])
@pytest.mark.parametrize("cadence_spm", [75, 110, 170])
def test_simulated_steps_and_cadence(cadence_spm, rate_hz):
    simulated = walk(cadence_spm, rate_hz)
    analysis = PIPELINE.analyze(simulated.recording)
    assert analysis.measures["steps"] == pytest.approx(len(simulated.step_times_s), abs=1)
    assert analysis.measures["cadence_spm"] == pytest.approx(cadence_spm, rel=0.02)
    found_s = np.array([event.start_s for event in analysis.events if event.label == "step"])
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
        (["steps"], "need an accelerometer"),
        (["jumps"], "Use: steps"),
        (["steps", "--method", "magic"], "Use: bounce"),
    ]:
        ran = earshare("analyze", *arguments, tmp_path / "a.wav")
        assert ran.status == 2
        assert cause in ran.err
