"""Splits the head's motion into vertical and horizontal parts, whatever the earbud's angle."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.resampling import Stretch, motion_stretches, require_stream
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import GRAVITY, Kind

RATE_HZ = 25.0
MIN_RATE_HZ = 10.0
MIN_DURATION_S = 1.0
POSTURE_S = 2.0  # what changes more slowly than this is posture or bias, not a gesture

# The columns of aligned motion. A horizontal vector is a complex number, so a product rotates it.
GYRO_VERTICAL, ACC_VERTICAL, GYRO_HORIZONTAL, ACC_HORIZONTAL = range(4)
AlignedMotion = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class HeadMotion:
    """Stretches of acceleration and rotation, and the mean up direction on the sensor's axes."""

    stretches: list[Stretch]
    up: Floats

    @property
    def duration_s(self) -> float:
        return sum(stretch.duration_s for stretch in self.stretches)


def read_motion(recording: Recording) -> HeadMotion:
    streams = [require_stream(recording, kind, MIN_RATE_HZ) for kind in (Kind.ACC, Kind.GYRO)]
    stretches = list(motion_stretches(*streams, rate_hz=RATE_HZ, shortest_s=MIN_DURATION_S))
    if not stretches:
        raise UnfitInput(f"this method needs {MIN_DURATION_S:g} s of motion without a gap")
    values = np.concatenate([stretch.values for stretch in stretches])
    if not 0.5 < np.median(np.linalg.norm(values[:, :3], axis=1)) / GRAVITY < 2:
        raise UnfitInput("the accelerometer does not show gravity, so the vertical is unknown")
    if not np.ptp(values[:, 3:], axis=0).any():
        raise UnfitInput("the gyroscope's readings never change")
    return HeadMotion(stretches, _unit(values[:, :3].mean(axis=0)))


def most_horizontal_axis(up: Floats) -> int:
    return int(np.abs(up).argmin())


def align_to_gravity(stretch: Stretch, axis: int, gyro_bias: Floats | None = None) -> AlignedMotion:
    """Align motion to gravity. Headings count from sensor `axis`, as forward is unknown."""
    slow = gaussian_filter1d(stretch.values, POSTURE_S * RATE_HZ, axis=0)
    if gyro_bias is not None:
        slow[:, 3:] = gyro_bias
    up = _unit(slow[:, :3])
    first = _unit(np.eye(3)[axis] - up * up[:, [axis]])
    horizontal = first + 1j * np.cross(up, first)
    acc, gyro = np.hsplit(stretch.values - slow, 2)
    return np.column_stack([(each * on).sum(1) for on in (up, horizontal) for each in (gyro, acc)])


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12))
