"""Motion under `vertical_only`: the slow up-and-down acceleration, and no other sensor.

How a sensor is tilted on a head, and how that head sways and jolts, tell people apart. This form
keeps only the bounce that tells activities apart. It is still pseudonymous: docs/benchmarks.md has
the measurements.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from ingest.recording import Series, Signal
from ingest.sample_rates import Floats
from ingest.stream_kinds import GRAVITY, XYZ, Kind
from policies.redaction import motion
from policies.redaction.downsampling import limit_rate
from policies.redaction.transform import Columns, Transform
from policies.release_forms import RedactionSettings

RATE_HZ = 6.0
STEP = 1.0  # m/s². What is finer, such as the pulse and breath of someone still, is rounded away.
MEAN_OVER_S = 4.0

_UNIT = Kind.ACC.spec.unit
_COLUMNS: Columns = (("vertical", _UNIT),)


def features(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    """Give the accelerometer's usual features."""
    if kind not in (Kind.ACC, None):
        return ()
    return tuple(
        replace(each, columns=partial(_if_acceleration, each.columns(_COLUMNS)))
        for each in motion.features(kind, settings)
    )


def reduced(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    """Give the vertical acceleration. A bone-conduction sensor gives nothing."""
    if kind not in (Kind.ACC, None) or settings.rounded:
        return ()
    rate_hz = min(RATE_HZ, settings.max_rate_hz)
    description = (
        f"vertical acceleration alone, below {rate_hz / 2:g} Hz, without its mean, "
        f"and rounded to {STEP:g} m/s²"
    )
    apply = partial(vertical_acceleration, rate_hz=rate_hz, step=STEP)
    columns = partial(_if_acceleration, _COLUMNS)
    return (Transform(description, apply, rate_hz, columns, suffix="_vertical"),)


def vertical_acceleration(signal: Signal, rate_hz: float, step: float) -> Series | None:
    """Project a three-axis accelerometer on gravity, at `rate_hz`, rounded to `step` unless 0."""
    if (slow := limit_rate(signal, rate_hz)) is None:
        return None
    acc = np.asarray(slow.values, np.float64)
    rows = round(MEAN_OVER_S * slow.rate_hz) | 1
    values = np.concatenate([_along_gravity(acc[run], rows) for run in slow.runs()])
    if step:
        values = np.round(values / step) * step + 0.0  # so that no zero keeps a sign
    channels, units = zip(*_COLUMNS, strict=True)
    samples = values[:, None].astype(np.float32)
    return Series("", "", samples, channels, units, slow.rate_hz, slow.start_s, slow.times_s)


def _along_gravity(acc: Floats, rows: int) -> Floats:
    """Take a moving mean for gravity. Where there is none, there is no vertical, so give NaN."""
    present = np.asarray(np.isfinite(acc).all(axis=1, keepdims=True))
    weighted_sum = partial(
        ndimage.convolve1d, weights=np.hanning(rows + 2)[1:-1], axis=0, mode="constant"
    )
    with np.errstate(all="ignore"):
        gravity = weighted_sum(np.where(present, acc, 0.0)) / weighted_sum(present.astype(float))
        size = np.linalg.norm(gravity, axis=1)
        vertical = ((acc - gravity) * gravity).sum(axis=1) / size
        return np.where(present[:, 0] & (size > GRAVITY / 2), vertical, np.nan)


def _if_acceleration(result: Columns, columns: Columns) -> Columns:
    """A dropped axis leaves nothing, since the result would tell of it."""
    return result if columns == tuple((axis, _UNIT) for axis in XYZ) else ()
