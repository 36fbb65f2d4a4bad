"""Models an earbud's sensors: an IMU on a moving head, and a microphone in a sealed ear."""

import numpy as np
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from ingest.recording import Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE, GRAVITY, Kind

ACC_NOISE = 0.03  # m/s²
GYRO_NOISE = 0.1 * DEGREE
GYRO_BIAS = 1.5 * DEGREE
MICROPHONE_NOISE = 3e-4  # of full scale
LEAK_BELOW_HZ = 400.0  # an unsealed ear canal loses what is below this


def imu(
    rng: np.random.Generator, rate_hz: float, movement: Floats, head: Floats
) -> tuple[Stream, Stream]:
    """Simulate an accelerometer and a gyroscope that sit in the ear at a random angle.

    `movement` is the ear's acceleration forward, left and up. `head` is its roll, pitch and yaw.
    """
    times_s = np.arange(len(movement), dtype=np.float64) / rate_hz
    in_ear = Rotation.from_rotvec(rng.normal(size=3))
    attitude = Rotation.from_euler("xyz", head) * in_ear
    acc = attitude.inv().apply(movement + np.array([0, 0, GRAVITY]))
    turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * rate_hz
    gyro = np.vstack([turns, turns[-1:]]) + rng.normal(0, GYRO_BIAS, 3)
    return (
        Stream.timed(Kind.ACC, acc + rng.normal(0, ACC_NOISE, acc.shape), times_s),
        Stream.timed(Kind.GYRO, gyro + rng.normal(0, GYRO_NOISE, gyro.shape), times_s),
    )


def fused_motion(kind: Kind, acc: Stream) -> Stream:
    """Derive `user_acc` or `orientation` from an accelerometer, whose slow part is gravity."""
    slow = ndimage.gaussian_filter1d(acc.values, acc.rate_hz / 2, axis=0)
    up = slow / np.linalg.norm(slow, axis=1, keepdims=True)
    if kind is Kind.USER_ACC:
        return Stream.timed(kind, acc.values - GRAVITY * up, acc.times_s)
    tilt = np.column_stack([up[:, 1], -up[:, 0], np.zeros(len(up)), 1 + up[:, 2]])  # onto z
    heading = Rotation.from_rotvec(np.outer(np.sin(acc.times_s / 4), [0, 0, 10 * DEGREE]))
    return Stream.timed(
        kind, np.roll((heading * Rotation.from_quat(tilt)).as_quat(), 1, 1), acc.times_s
    )


def in_ear_microphone(
    rng: np.random.Generator, rate_hz: float, body: Floats, ears: int = 1, sealed: bool = True
) -> Stream:
    """Simulate a microphone. `body` is bone-conducted sound in a sealed canal, of full scale 1."""
    if not sealed:
        body = signal.sosfilt(
            signal.butter(2, LEAK_BELOW_HZ, "high", fs=rate_hz, output="sos"), body
        )
    heard = body[:, None] * rng.uniform(0.7, 1.3, ears) + rng.normal(
        0, MICROPHONE_NOISE, (len(body), ears)
    )
    return Stream.regular(Kind.AUDIO, np.clip(heard, -1, 1).astype(np.float32), rate_hz)


def impact_sounds(
    times_s: Floats, at_s: Floats, sizes: Floats, ring_hz: float, decay_s: float
) -> Floats:
    """Model the skull's ringing after each impact, on an even grid of times."""
    sound = np.zeros(len(times_s))
    for start_s, size in zip(at_s, sizes, strict=True):
        rows = slice(*np.searchsorted(times_s, [start_s, start_s + 8 * decay_s]).tolist())
        since_s = times_s[rows] - start_s
        sound[rows] += size * np.exp(-since_s / decay_s) * np.sin(2 * np.pi * ring_hz * since_s)
    return sound


def head_drift(rng: np.random.Generator, times_s: Floats, size: float) -> Floats:
    """Model the slow drift of a head that is looking around."""
    frequencies_hz, phases = rng.uniform(0.03, 0.3, 4), rng.uniform(0, 2 * np.pi, 4)
    return np.asarray(
        size / 2 * np.sin(2 * np.pi * np.outer(times_s, frequencies_hz) + phases).sum(1)
    )
