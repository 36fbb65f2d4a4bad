"""Features of a window of head motion: its normalized shape and, separately, its size."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from analytics.pipelines.gestures.gravity_alignment import (
    ACC_HORIZONTAL,
    GYRO_HORIZONTAL,
    RATE_HZ,
    AlignedMotion,
)
from ingest.sample_rates import Floats

POINTS = 13
_PHASES = np.linspace(-1, 1, POINTS)
_TAPER = np.cos(0.45 * np.pi * _PHASES) ** 2  # neighbouring gestures lie at the edges
_OUT_AND_BACK = -np.sin(np.pi * _PHASES) * _TAPER  # the speed of a move that returns
_THRUST = np.cos(1.5 * np.pi * _PHASES) * _TAPER  # and its acceleration
_EPSILON = 1e-6


def smoothed(motion: AlignedMotion, width_s: float) -> AlignedMotion:
    """Smooth the motion, and add rotation magnitudes, in which a fast shake survives smoothing."""
    columns = np.column_stack([motion, np.abs(motion[:, ::2])])
    return np.asarray(gaussian_filter1d(columns, 0.4 * width_s * RATE_HZ / POINTS, axis=0))


def windows(smooth: AlignedMotion, centres_s: Floats, widths_s: Floats | float) -> AlignedMotion:
    """Resample windows, by window, point and column. Beyond either end the head is still."""
    rows = (centres_s[:, None] + np.reshape(widths_s, (-1, 1)) / 2 * _PHASES) * RATE_HZ
    known = np.arange(len(smooth))
    return np.stack([np.interp(rows, known, column, 0, 0) for column in smooth.T], axis=-1)


def invariant_features(cut: AlignedMotion) -> Floats:
    """Compute features that hold at any angle in the ear: headings count from the move's own."""
    shape, sizes = _shape_and_sizes(cut)
    turn, push = shape[..., GYRO_HORIZONTAL], shape[..., ACC_HORIZONTAL]
    parts = [sizes, *(shape[..., column].real for column in (0, 1, 4, 5)), np.abs(push)]
    for direction in (turn @ _OUT_AND_BACK, push @ _THRUST):
        back = np.exp(-1j * np.angle(direction))[:, None]
        parts += [np.abs(direction), *_components(turn * back, push * back)]
    return np.column_stack(parts)


def oriented_features(cut: AlignedMotion) -> Floats:
    """Compute features for one way of wearing it: headings count from the sensor's axis."""
    shape, sizes = _shape_and_sizes(cut)
    level = _components(shape[..., GYRO_HORIZONTAL], shape[..., ACC_HORIZONTAL])
    return np.column_stack([sizes, shape[..., 0].real, shape[..., 1].real, *level])


def _shape_and_sizes(cut: AlignedMotion) -> tuple[AlignedMotion, Floats]:
    power = np.einsum("wpc,p->wc", np.abs(cut) ** 2, _TAPER / _TAPER.sum()) + _EPSILON
    turning, pushing = power[:, 4] + power[:, 5], power[:, 1] + power[:, 3]
    scales = np.column_stack([turning, pushing])[:, [0, 1, 0, 1, 0, 0]]
    sizes = np.column_stack([np.log(turning), np.log(pushing), power / scales])
    return cut / np.sqrt(scales)[:, None], sizes


def _components(*level: AlignedMotion) -> list[Floats]:
    return [part for each in level for part in (each.real, each.imag)]
