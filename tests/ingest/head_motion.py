"""One simulated recording of a turning head, to be written under any header."""

from datetime import datetime, timedelta

import numpy as np
from scipy.spatial.transform import Rotation

from ingest.stream_kinds import GRAVITY

COUNT, RATE_HZ = 600, 50
T = np.arange(COUNT) / RATE_HZ
START = datetime(2024, 3, 5, 10, 15, 55)
_rng = np.random.default_rng(0)
_angles = np.c_[0.3 * np.sin(2 * T), 0.35 * np.sin(1.3 * T), 0.2 * np.sin(T)]
_pose = Rotation.from_rotvec(_angles) * Rotation.from_rotvec([0.4, 0.3, 0])
_down, _jolts = _pose.inv().apply([0, 0, 1.0]), _rng.normal(0, 0.02, (COUNT, 3))
TRUTH = {
    "acc": (_down + _jolts) * GRAVITY,
    "user_acc": _jolts * GRAVITY,
    "gyro": np.vstack([(_pose[:-1].inv() * _pose[1:]).as_rotvec() * RATE_HZ, [0, 0, 0]]),
    "mag": _pose.inv().apply([20, 0, -40.0]),
    "orientation": _pose.as_quat(scalar_first=True),
}
_MS = 20 * np.arange(COUNT)
COLUMNS = {
    "s": T,
    "ms": _MS + 5000,
    "us": _MS * 1000 + 3_000_000_000,
    "ns": _MS * 10**6 + 10**13,
    "unix": T + 1.7e9,
    "unix_ms": _MS + 1_700_000_000_000,
    "row": np.arange(COUNT),
    "ticks": _MS * 10 + 70_000,
    "g": TRUTH["acc"] / GRAVITY,
    "mg": TRUTH["acc"] / GRAVITY * 1000,
    "m/s2": TRUTH["acc"],
    "down_g": _down,
    "down": _down * GRAVITY,
    "jolts_g": _jolts,
    "jolts": TRUTH["user_acc"],
    "rad/s": TRUTH["gyro"],
    "deg/s": np.degrees(TRUTH["gyro"]),
    "uT": TRUTH["mag"],
    "field": TRUTH["mag"] / np.linalg.norm([20, 40]),
    "wxyz": TRUTH["orientation"],
    "xyzw": _pose.as_quat(),
    "angles": np.degrees(_angles),
    "uV": _rng.normal(0, 20, (COUNT, 3)),
    "counts": _rng.integers(40_000, 41_000, COUNT),
    "noise": _rng.normal(0, 1, COUNT),
    "65": _rng.integers(60, 70, COUNT),
    "650": _rng.integers(600, 700, COUNT),
    "36": 36 + _rng.normal(0, 0.1, COUNT),
    "1000": 1000 + _rng.normal(0, 0.1, COUNT),
}


def moments(style):
    """Each sample's time as text, where `%3` stands for milliseconds."""
    times = (START + timedelta(milliseconds=int(ms)) for ms in _MS)
    return [t.strftime(style.replace("%3", f"{t.microsecond // 1000:03}")) for t in times]


def export(header, contents, separator=","):
    """Write a table. `contents` lists keys of `COLUMNS`, styles of time, and constants."""
    columns = []
    for key in contents.split("|") if "|" in contents else contents.split():
        values = np.asarray(COLUMNS.get(key, moments(key) if "%" in key else [key] * COUNT))
        values = values.round(7) if values.dtype.kind == "f" else values
        columns += list(values.T) if values.ndim > 1 else [values]
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([*filter(None, [header]), *rows, ""])


def check(recording, names):
    """Assert that these are the streams, each with its true times, and motion with its values."""
    streams = recording.named_streams()
    assert set(streams) == set(names.split())
    for stream in streams.values():
        np.testing.assert_allclose(stream.times_s, T, atol=1e-5)
        if stream.kind in TRUTH:
            np.testing.assert_allclose(stream.values, TRUTH[stream.kind], atol=1e-3)
