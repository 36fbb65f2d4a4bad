"""STEAR's step counter: vertical acceleration, matched to a template by dynamic time warping.

Prakash, Yang, Wei and Roy Choudhury, "STEAR: Robust Step Counting from Earables", EarComp 2019,
section 3. The paper's jump analysis is in `jumps`, and is reported with the steps.

Departures:
- The paper gives no lengths for its moving averages, no test's tolerance and no template. These
  are ours, and the template is one period of the sinusoid that it describes.
- It takes the gyroscope's bias from minutes of rest. This takes whatever rest there is, or else
  the median. After 10 s without rest, the vertical is reset to the mean acceleration.
- Only the vertical is tracked, since the rest of the rotation is never used.
- Its threshold, two thirds of the standard deviation of recent scores, is read as a margin above
  their mean. That alone would drop a share of any walk, so a close match always counts.
- Normalizing makes noise look like steps, so a candidate needs a minimum height.
- Steps are grouped into bouts at pauses, for the cadence.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from analytics.pipelines.interface import Analysis
from analytics.pipelines.resampling import motion_stretches, require_stream
from analytics.pipelines.steps import jumps, walking_bouts
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE, GRAVITY, Kind

RATE_HZ = 100.0
THRESHOLD_DEVIATIONS = 2 / 3

MIN_RATE_HZ = 20.0
REST_S = 1.0
REST_OFF_GRAVITY = 0.1  # as a share: earbuds' accelerometers are not calibrated
REST_ACC_DEVIATION = 0.15  # m/s²
REST_GYRO_DEVIATION = 1.5 * DEGREE
MAX_RESET_INTERVAL_S = 10.0
LOW_PASS_S = 0.2
HIGH_PASS_S = 1.5
MIN_STEP_HEIGHT = 0.5  # m/s², from trough to peak
TEMPLATE = -np.cos(np.linspace(0, 2 * np.pi, 25))
CLOSE_MATCH = 0.2  # mean distance from the template, which spans -1 to 1
RECENT_STEPS = 20


def count_steps(recording: Recording) -> Analysis:
    streams = [require_stream(recording, kind, MIN_RATE_HZ) for kind in (Kind.ACC, Kind.GYRO)]
    stretches = walking_bouts.require_stretches(
        motion_stretches(*streams, rate_hz=RATE_HZ, shortest_s=walking_bouts.MIN_STRETCH_S),
        "acceleration and rotation",
    )
    rests = [_at_rest(each.values[:, :3], each.values[:, 3:]) for each in stretches]
    bias = _bias(np.vstack([each.values[:, 3:] for each in stretches]), np.concatenate(rests))
    groups_s, flights = [], []
    for stretch, rest in zip(stretches, rests, strict=True):
        acc, gyro = stretch.values[:, :3], stretch.values[:, 3:]
        peaks, shapes = _candidates(_filtered(_vertical(acc, gyro - bias, rest)))
        steps_s = stretch.times_s[peaks[_accepted(_dtw_scores(shapes))]]
        groups_s += [steps_s[group] for group in walking_bouts.split_at_pauses(steps_s)]
        flights += jumps.find_flights(stretch.times_s, acc)
    steps = walking_bouts.analysis_of(groups_s)
    events = sorted([*steps.events, *flights], key=lambda event: event.start_s)
    return Analysis({**steps.measures, **jumps.measures_of(flights)}, tuple(events))


def _at_rest(acc: Floats, gyro: Floats) -> NDArray[np.bool_]:
    def deviation(values: Floats) -> Floats:
        variance = _moving_average(values**2, REST_S) - _moving_average(values, REST_S) ** 2
        return np.asarray(np.sqrt(np.maximum(variance.sum(axis=1), 0)))

    return np.asarray(
        (np.abs(np.linalg.norm(acc, axis=1) / GRAVITY - 1) < REST_OFF_GRAVITY)
        & (deviation(acc) < REST_ACC_DEVIATION)
        & (deviation(gyro) < REST_GYRO_DEVIATION)
    )


def _bias(gyro: Floats, rest: NDArray[np.bool_]) -> Floats:
    return np.asarray(gyro[rest].mean(axis=0) if rest.any() else np.median(gyro, axis=0))


def _vertical(acc: Floats, gyro: Floats, rest: NDArray[np.bool_]) -> Floats:
    """Return the acceleration along the vertical, which the gyroscope tracks between resets."""
    gravity = np.where(
        rest[:, None], _moving_average(acc, REST_S), _moving_average(acc, 3 * REST_S)
    )
    up = gravity / np.maximum(np.linalg.norm(gravity, axis=1, keepdims=True), 1e-9)
    turns = Rotation.from_rotvec(-gyro / RATE_HZ).as_matrix()
    reset = 0
    for row in range(1, len(acc)):
        if rest[row] or row - reset >= MAX_RESET_INTERVAL_S * RATE_HZ:
            reset = row
        else:
            up[row] = turns[row - 1] @ up[row - 1]
    return np.asarray((acc * up).sum(axis=1))


def _filtered(vertical: Floats) -> Floats:
    return _moving_average(vertical, LOW_PASS_S) - _moving_average(vertical, HIGH_PASS_S)


def _candidates(bounce: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return each peak, and its shape from trough to trough at the template's length and height."""
    peaks, _ = signal.find_peaks(
        bounce,
        prominence=MIN_STEP_HEIGHT,
        distance=walking_bouts.MIN_STEP_S * RATE_HZ,
        wlen=round(2 * walking_bouts.MAX_STEP_S * RATE_HZ),
    )
    reach, limits = round(0.6 * walking_bouts.MAX_STEP_S * RATE_HZ), [0, *peaks, len(bounce)]
    shapes = np.empty((len(peaks), len(TEMPLATE)))
    for number, peak in enumerate(peaks):
        first, end = max(limits[number], peak - reach), min(limits[number + 2], peak + reach)
        step = bounce[first + bounce[first:peak].argmin() : peak + bounce[peak:end].argmin() + 1]
        rows = np.linspace(0, len(step) - 1, len(TEMPLATE))
        scaled = 2 * (step - step.min()) / np.ptp(step) - 1
        shapes[number] = np.interp(rows, np.arange(len(step)), scaled)
    return peaks, shapes


def _dtw_scores(shapes: Floats) -> Floats:
    """Return the cost of the best warping of each shape onto the template, all at once."""
    above = np.full((len(TEMPLATE) + 1, len(shapes)), np.inf)
    above[0] = 0
    for samples in shapes.T:
        costs = np.full_like(above, np.inf)
        for column, expected in enumerate(TEMPLATE, 1):
            cheapest = np.minimum(np.minimum(above[column], above[column - 1]), costs[column - 1])
            costs[column] = np.abs(samples - expected) + cheapest
        above = costs
    return np.asarray(above[-1] / len(TEMPLATE))


def _accepted(scores: Floats) -> NDArray[np.bool_]:
    accepted = scores <= CLOSE_MATCH
    for number in np.flatnonzero(~accepted).tolist():
        if len(recent := scores[max(0, number - RECENT_STEPS) : number]):
            accepted[number] = scores[number] <= recent.mean() + THRESHOLD_DEVIATIONS * recent.std()
    return accepted


def _moving_average(values: Floats, over_s: float) -> Floats:
    return np.asarray(ndimage.uniform_filter1d(values, round(over_s * RATE_HZ) | 1, axis=0))
