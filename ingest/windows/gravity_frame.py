"""Turns windows of motion into one frame, however the device was worn."""

import numpy as np
from numpy.typing import NDArray

from ingest.stream_kinds import GRAVITY
from ingest.windows.runs import Columns

Values = NDArray[np.float32]

_PLACES, _ROWS = 8, 256  # where an accelerometer is checked for gravity


def shows_gravity(acc: Columns) -> bool:
    starts = np.linspace(0, max(0, len(acc.signal) - _ROWS), _PLACES).astype(int).tolist()
    values = np.concatenate([acc.read(first, first + _ROWS)[1] for first in set(starts)])
    return not len(values) or 0.5 < np.median(np.linalg.norm(values, axis=1)) / GRAVITY < 2


def rotations(acc: Values) -> Values:
    """Return each window's rotation, from acceleration shaped (windows, 3, samples).

    z is along the mean acceleration, so gravity is positive. x is the horizontal direction of most
    acceleration, pointing to its larger peaks. Neither depends on the device's own axes.
    """
    mean = acc.mean(axis=2, dtype=np.float64)
    up = np.where(np.linalg.norm(mean, axis=1, keepdims=True) > 0, _unit(mean), (0, 0, 1))
    first = _unit(np.cross(np.eye(3)[np.abs(up).argmin(axis=1)], up))
    second = np.cross(up, first)
    level = np.stack([first, second], axis=1) @ (acc - mean[:, :, None])
    a, b = level[:, 0], level[:, 1]
    angle = 0.5 * np.arctan2(2 * (a * b).sum(axis=1), (a * a - b * b).sum(axis=1))
    cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
    along = cos * a + sin * b
    sign = np.where((along * along * along).sum(axis=1, keepdims=True) < 0, -1, 1)
    x = sign * (cos * first + sin * second)
    return np.stack([x, np.cross(up, x), up], axis=1).astype(np.float32)


def _unit(vectors: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30))
