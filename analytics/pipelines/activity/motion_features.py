"""Features of motion windows that do not depend on sensor orientation or gyroscope bias."""

from itertools import combinations, pairwise

import numpy as np
from scipy import fft, signal

from analytics.pipelines.activity.windows import RATE_HZ, align_to_gravity, up_direction
from ingest.sample_rates import Floats

BAND_EDGES_HZ = (0.2, 0.7, 1.4, 2.4, 3.6, 5.5, 8.0, 12.0, 20.0)
PERIODS_S = (0.24, 1.5)  # of a step, a stride, a nod or a chew
# Under any sensor's noise. They keep the logarithms finite.
ACC_FLOOR = 0.003  # m/s²
GYRO_FLOOR = 0.0003  # rad/s
_FFT_SIZE = 512


def acc_features(acc: Floats) -> Floats:
    """Compute a row of features for each window. `acc` is by window, axis and sample."""
    magnitude = np.linalg.norm(acc, axis=1, keepdims=True)
    axes = np.concatenate(
        [
            magnitude - magnitude.mean(axis=2, keepdims=True),
            align_to_gravity(acc, up_direction(acc)),
        ],
        1,
    )
    return np.column_stack(
        [
            _per_axis_features(axes, ACC_FLOOR),
            _cross_axis_features(axes, ACC_FLOOR),
            _asymmetry(axes[:, :2], ACC_FLOOR),
        ]
    )


def gyro_features(acc: Floats, gyro: Floats) -> Floats:
    """Compute features of rotation about the vertical (shakes) and horizontal axes (nods)."""
    axes = align_to_gravity(gyro, up_direction(acc))
    return np.column_stack(
        [_per_axis_features(axes, GYRO_FLOOR), _cross_axis_features(axes, GYRO_FLOOR)]
    )


def _per_axis_features(axes: Floats, floor: float) -> Floats:
    spread = axes.std(axis=2) + floor
    taper = signal.windows.tukey(axes.shape[2], 0.5)
    power = np.abs(fft.rfft(axes * taper, _FFT_SIZE)) ** 2 / (_FFT_SIZE * (taper**2).sum())
    power += floor**2 / _FFT_SIZE
    bins_hz = np.fft.rfftfreq(_FFT_SIZE, 1 / RATE_HZ)
    edges = np.searchsorted(bins_hz, BAND_EDGES_HZ)
    bands = [np.log(power[..., first:end].sum(axis=2)) for first, end in pairwise(edges)]
    shares = power / power.sum(axis=2, keepdims=True)
    autocorrelation = fft.irfft(shares)[..., : round(PERIODS_S[1] * RATE_HZ)] * _FFT_SIZE / 2
    columns = [
        np.log(spread),
        np.log(np.median(np.abs(axes), axis=2) + floor),
        np.log(np.median(np.abs(np.diff(axes)), axis=2) + floor),
        np.log(((axes / spread[..., None]) ** 2).var(axis=2) + 0.1),
        *bands,
        *(band - 2 * np.log(spread) for band in bands),
        np.log(bins_hz[power.argmax(axis=2)] + BAND_EDGES_HZ[0]),
        np.log(shares @ bins_hz),
        -(shares * np.log(shares)).sum(axis=2),
        autocorrelation[..., round(PERIODS_S[0] * RATE_HZ) :].max(axis=2),
        autocorrelation.min(axis=2),
    ]
    return np.column_stack(columns)


def _cross_axis_features(axes: Floats, floor: float) -> Floats:
    """Compute each pair of axes' amplitude ratio, and its in-phase and quadrature coupling."""
    spread = axes.std(axis=2) + floor
    analytic = signal.hilbert(axes / spread[..., None])
    columns = []
    for a, b in combinations(range(axes.shape[1]), 2):
        coupling = (analytic[:, a] * analytic[:, b].conj()).mean(axis=1) / 2
        columns += [np.log(spread[:, a] / spread[:, b]), abs(coupling.real), abs(coupling.imag)]
    return np.column_stack(columns)


def _asymmetry(axes: Floats, floor: float) -> Floats:
    """Compute skew and percentiles of signed axes: up differs from down, landing from push-off."""
    columns = []
    for values in (axes, np.diff(axes)):
        scaled = values / (values.std(axis=2, keepdims=True) + floor)
        columns += [(scaled * scaled * scaled).mean(axis=2), *np.percentile(scaled, [5, 50, 95], 2)]
    return np.column_stack(columns)
