"""Estimates the head's angles from its neutral pose, whichever way the earbuds sit."""

from dataclasses import dataclass

import numpy as np

from analytics.pipelines.head.sensor_fusion import RATE_HZ, Fusion, by_vqf, estimate_gyro_bias
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.resampling import motion_stretches, require_stream
from ingest.recording import SIDES, Recording, Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE, GRAVITY, Kind

MIN_RATE_HZ = 10.0
MIN_DURATION_S = 3.0
NEUTRAL_S = 2.0
NEUTRAL_WITHIN_S = 10.0


@dataclass(frozen=True, eq=False)
class Pose:
    """Head angles over an unbroken stretch, in degrees. Yaw starts at 0, grows leftward, drifts."""

    times_s: Floats
    yaw: Floats
    pitch: Floats
    roll: Floats
    spin: Floats  # the first ear's rotation about its own axes, a second


def estimate_poses(recording: Recording, fuse: Fusion = by_vqf) -> list[Pose]:
    """Estimate the head's angles in each unbroken stretch. With two ears, take their mean.

    Neutral is the stillest 2 s of the first 10. Nothing says how an earbud sits. So pitch is about
    the horizontal axis that the head tilts about most, and is positive on the side where the head
    spends more time.
    """
    ears = _ear_imus(recording)
    streams = (stream for ear in ears for stream in ear)
    stretches = list(motion_stretches(*streams, rate_hz=RATE_HZ, shortest_s=MIN_DURATION_S))
    if not stretches:
        raise UnfitInput(f"this method needs {MIN_DURATION_S:g} s of both sensors without a gap")
    angles, spins = [], []
    for first in range(0, 6 * len(ears), 6):
        imus = [each.values[:, first : first + 6] for each in stretches]
        bias = estimate_gyro_bias(np.vstack(imus)[:, 3:])
        ups, turning = zip(*(fuse(imu[:, :3], imu[:, 3:] - bias) for imu in imus), strict=True)
        yaw = [np.cumsum((u * t).sum(axis=1)) / RATE_HZ for u, t in zip(ups, turning, strict=True)]
        tilts = _pitch_and_roll(np.vstack(ups), _neutral_up(ups[0], turning[0]))
        angles.append(np.column_stack([np.concatenate(yaw), tilts]) / DEGREE)
        spins.append(np.vstack(turning) / DEGREE)
    if np.dot(angles[0][:, 1], angles[-1][:, 1]) < 0:  # they disagree on which side is forward
        angles[-1][:, 1:] *= -1
    ends = np.cumsum([len(each.values) for each in stretches])[:-1]
    parts = zip(np.split(np.mean(angles, axis=0), ends), np.split(spins[0], ends), strict=True)
    return [
        Pose(stretch.times_s, own[:, 0], own[:, 1], own[:, 2], spin)
        for stretch, (own, spin) in zip(stretches, parts, strict=True)
    ]


def _ear_imus(recording: Recording) -> list[tuple[Stream, Stream]]:
    """Return each ear's acc and gyro, leaving out a second ear that is faulty or much shorter."""
    ears, error = [], UnfitInput("this method needs an accelerometer and a gyroscope in one earbud")
    for side in SIDES:
        own = Recording(tuple(s for s in recording.streams if s.side == side))
        kinds = [stream.kind for stream in own.streams if not stream.bone_conduction]
        if kinds.count(Kind.ACC) == kinds.count(Kind.GYRO) > 0:
            try:
                ears.append(
                    _check_imu(
                        *(require_stream(own, k, MIN_RATE_HZ) for k in (Kind.ACC, Kind.GYRO))
                    )
                )
            except UnfitInput as unfit:
                error = unfit
    if not ears:
        raise error
    ears = [ear for ear in ears if ear[0].side] or ears
    lengths_s = [min(len(stream) / stream.rate_hz for stream in ear) for ear in ears]
    apart_s = abs(ears[0][0].start_s - ears[-1][0].start_s)
    if min(lengths_s) - apart_s < 0.9 * max(lengths_s):
        return [ears[int(np.argmax(lengths_s))]]
    return ears


def _check_imu(acc: Stream, gyro: Stream) -> tuple[Stream, Stream]:
    acc_values, gyro_values = (s.values[np.isfinite(s.values).all(axis=1)] for s in (acc, gyro))
    if not (len(acc_values) and 0.5 < np.median(np.linalg.norm(acc_values, axis=1)) / GRAVITY < 2):
        raise UnfitInput("the accelerometer does not show gravity; check its unit")
    if not (len(gyro_values) and np.ptp(gyro_values, axis=0).any()):
        raise UnfitInput("the gyroscope gives only a constant")
    return acc, gyro


def _neutral_up(up: Floats, turning: Floats) -> Floats:
    size = round(NEUTRAL_S * RATE_HZ)
    speed = np.linalg.norm(turning[: round(NEUTRAL_WITHIN_S * RATE_HZ)], axis=1)
    # Of those that are about as still as any, the first.
    moved = np.convolve(speed, np.ones(size) / size, "valid")
    first = int(np.argmax(moved <= moved.min() + 3 * DEGREE))
    mean = up[first : first + size].mean(axis=0)
    if np.linalg.norm(mean) < 0.5:
        raise UnfitInput("the accelerometer shows no neutral pose in the first seconds")
    return np.asarray(mean / np.linalg.norm(mean))


def _pitch_and_roll(up: Floats, neutral: Floats) -> Floats:
    height = up @ neutral
    horizontal = up - np.outer(height, neutral)
    main = np.linalg.eigh(horizontal.T @ horizontal)[1][:, -1]
    main *= np.sign((horizontal @ main).sum()) or 1
    sideways = np.clip(horizontal @ np.cross(neutral, main), -1, 1)
    return np.column_stack([np.arctan2(horizontal @ main, height), np.arcsin(sideways)])
