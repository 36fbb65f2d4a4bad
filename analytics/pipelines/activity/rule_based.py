"""The default without a model: rules that tell still, walking and running by the head's bounce.

Every step lifts and drops the body, so a gait is a rhythm in the acceleration's magnitude, which
turning the head leaves almost unchanged. A run has flight, when the sensor feels almost no weight.
"""

import numpy as np
from scipy import fft, signal

from analytics.pipelines.activity.label_smoothing import analysis_of, spans_of, viterbi_path
from analytics.pipelines.activity.windows import (
    MIN_DURATION_S,
    MIN_RATE_HZ,
    NO_MOTION,
    RATE_HZ,
    align_to_gravity,
    sliding_windows,
    up_direction,
)
from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.resampling import motion_stretches, require_stream
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import GRAVITY, Kind

CLASSES = ("still", "walking", "running", "other")
WINDOW_S = 3.0
HOP_S = 0.5
STEPS_HZ = (1.0, 4.0)
MIN_BOUNCE = 0.35  # m/s² RMS: a head that rises and falls by 1.2 cm, 85 times a minute
MIN_STEP_SHARE = 0.5  # of the power up to twice the fastest step rate
MAX_SWAY = 2.0  # horizontal over vertical movement. A nod swings gravity sideways.
FLIGHT_ACC_DROP = (
    0.45 * GRAVITY
)  # lost for a fifth of the time. A walk always has a foot on the ground.
MIN_RUN_HZ = 2.0
SWITCH_COST = 8.0  # an activity must hold for two seconds
_FFT_SIZE = 512
_BINS_HZ = np.fft.rfftfreq(_FFT_SIZE, 1 / RATE_HZ)


def analyze(recording: Recording) -> Analysis:
    acc, spans = require_stream(recording, Kind.ACC, MIN_RATE_HZ), []
    for stretch in motion_stretches(acc, rate_hz=RATE_HZ, shortest_s=MIN_DURATION_S):
        batches = [
            (windows.centres_s, windows.feel_gravity, _classify(windows.values))
            for windows in sliding_windows(stretch, WINDOW_S, HOP_S)
        ]
        centres_s, has_gravity, votes = (
            np.concatenate(column) for column in zip(*batches, strict=True)
        )
        path = viterbi_path(votes, SWITCH_COST)
        labels = [CLASSES[at] if valid else "" for at, valid in zip(path, has_gravity, strict=True)]
        spans += spans_of(labels, centres_s, stretch.start_s, stretch.start_s + stretch.duration_s)
    if not spans:
        raise UnfitInput(NO_MOTION)
    return analysis_of(spans, CLASSES)


def _classify(acc: Floats) -> Floats:
    """Return a one-hot row for each window, in the order of `CLASSES`."""
    magnitude = np.linalg.norm(acc, axis=1)
    bounce = magnitude - magnitude.mean(axis=1, keepdims=True)
    # The median, so that a window is moving only if most of it is. For a sine this is the RMS.
    moving = np.median(np.abs(bounce), axis=1) > MIN_BOUNCE
    rhythm_hz, step_share = _rhythm(bounce)
    sway = align_to_gravity(acc, up_direction(acc))[:, 1]
    upright = _in_step_band(_power(sway)) < MAX_SWAY**2 * _in_step_band(_power(bounce))
    gait = moving & upright & (step_share > MIN_STEP_SHARE)
    flying = (np.percentile(bounce, 20, axis=1) < -FLIGHT_ACC_DROP) & (rhythm_hz > MIN_RUN_HZ)
    return np.column_stack([~moving, gait & ~flying, gait & flying, moving & ~gait]).astype(float)


def _rhythm(bounce: Floats) -> tuple[Floats, Floats]:
    """Return the strongest frequency, and the share of the power that is in the step band."""
    power = _power(bounce)[:, 2 * STEPS_HZ[1] >= _BINS_HZ]
    return _BINS_HZ[power.argmax(axis=1)], _in_step_band(power) / (power.sum(axis=1) + 1e-12)


def _power(values: Floats) -> Floats:
    taper = signal.windows.tukey(values.shape[1], 0.5)
    return np.asarray(np.abs(fft.rfft(values * taper, _FFT_SIZE)) ** 2)


def _in_step_band(power: Floats) -> Floats:
    return np.asarray(power[:, slice(*np.searchsorted(_BINS_HZ, STEPS_HZ))].sum(axis=1))
