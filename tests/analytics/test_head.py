from dataclasses import replace

import numpy as np
import pytest

from analytics.pipelines.head import PIPELINE
from analytics.pipelines.head.pose import estimate_poses
from analytics.pipelines.head.sensor_fusion import FUSIONS
from analytics.pipelines.head.turns_and_leaning import find_turns
from analytics.pipelines.interface import UnfitInput
from analytics.simulation.head import simulate_head
from benchmarks.pipelines import head
from ingest.recording import Recording

TURNS = [(5, 30), (9, -75), (13, 45), (17, 5)]
LEANS = [(20, 35), (40, -35), (50, 35), (52, -35)]


def simulated(seed=0, **more):
    return simulate_head(np.random.default_rng(seed), 80, TURNS, LEANS, [62, 72], **more)


@pytest.mark.parametrize("ears", [1, 2])
@pytest.mark.parametrize("method", FUSIONS)
@pytest.mark.parametrize("seed", range(3))
def test_turns_leaning_and_clenches_whichever_way_the_earbuds_sit(seed, method, ears):
    recording = simulated(seed, ears=ears)
    (pose,) = estimate_poses(recording, FUSIONS[method])
    assert [turn.degrees for turn in find_turns(pose)] == pytest.approx([30, -75, 45], abs=1)
    assert (pose.pitch[30 * 50], pose.roll[30 * 50]) == pytest.approx((35, 0), abs=1.5)
    assert pose.yaw[-1] == pytest.approx(5, abs=4)
    analysis = PIPELINE.analyze(recording, method)
    labels = ["turn left", "turn right", "turn left", "leaning forward", "clench", "clench"]
    assert [event.label for event in analysis.events] == labels
    assert analysis.measures["leaning_s"] == pytest.approx(20, abs=1)
    assert analysis.measures["turn_degrees"] == pytest.approx(50, abs=1)


def test_a_head_that_never_rests_does_not_drift():
    turns = [(n * 0.8, 40 * (-1) ** n) for n in range(50)]
    acc, gyro = simulate_head(np.random.default_rng(0), 40, turns).streams
    (pose,) = estimate_poses(Recording((acc, replace(gyro, samples=gyro.values + 0.05))))
    assert [abs(turn.degrees) for turn in find_turns(pose)] == pytest.approx([40] * 50, abs=2)


def test_a_participants_episodes_add_up():
    still = simulate_head(np.random.default_rng(1), 80)
    assert PIPELINE.analyze(still).events == ()
    found = PIPELINE.measure_participant([simulated(), still])
    assert (found["turns"], found["clenches"]) == (3, 2)
    assert found["leaning_share"] == pytest.approx(20 / 160, abs=0.01)


def test_unfit_motion_gives_no_number():
    acc, gyro = simulated().streams
    unfit = {
        "a gyroscope": (acc,),
        "check its unit": (replace(acc, samples=acc.values / 9.81), gyro),
        "only a constant": (acc, replace(gyro, samples=0 * gyro.values)),
    }
    for words, streams in unfit.items():
        with pytest.raises(UnfitInput, match=words):
            PIPELINE.analyze(Recording(streams))


@pytest.mark.slow
def test_real_turns_are_within_five_degrees(real_data):
    assert head.rows(real_data)[0].value <= 5


def test_walking_laps_is_not_taken_for_bias():
    laps, bobs = [(3 + 6 * n, 90) for n in range(9)], [(n / 2, 9 * (-1) ** n) for n in range(120)]
    acc, gyro = simulate_head(np.random.default_rng(0), 60, laps, bobs).streams
    shaken = gyro.values + np.random.default_rng(0).normal(0, 0.05, gyro.values.shape)
    (pose,) = estimate_poses(Recording((acc, replace(gyro, samples=shaken))))
    assert [turn.degrees for turn in find_turns(pose)] == pytest.approx([90] * 9, abs=5)


def test_a_poor_second_ear_is_left_out_and_ears_are_not_mixed():
    acc, gyro, other_acc, other_gyro = simulated(ears=2).streams
    brief = replace(other_gyro, samples=other_gyro.values[:250], stamps_s=gyro.times_s[:250])
    for poor in (brief, replace(other_gyro, samples=0 * gyro.values)):
        assert PIPELINE.analyze(Recording((acc, gyro, other_acc, poor))).measures["turns"] == 3
    with pytest.raises(UnfitInput, match="in one earbud"):
        PIPELINE.analyze(Recording((acc, other_gyro)))
