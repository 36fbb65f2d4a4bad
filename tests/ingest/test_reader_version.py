"""What the readers make of a fixed set of files changes only together with their version.

`python -m tests.ingest.test_reader_version` writes readings.json again.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from ingest.errors import InputError
from ingest.reader_version import READER_VERSION
from tests.ingest.format_samples import every_format
from tests.samples import read, table

READINGS = Path(__file__).with_name("readings.json")
REMEDY = (
    "If READER_VERSION has been released, raise it in ingest/reader_version.py, so that servers "
    "read their originals again. Then run `python -m tests.ingest.test_reader_version`."
)


def tables():
    """Tables whose reading depends on the readers' judgement. They hold no random numbers."""
    t = np.arange(400) / 50
    pitch, turning = 0.5 * np.sin(2 * t), np.cos(2 * t)
    acc = np.round([0.02 * np.sin(9 * t), np.sin(pitch), np.cos(pitch)], 5)
    gyro = np.round(np.degrees([turning, 0.01 * np.sin(5 * t), 0.01 * np.cos(7 * t)]), 4)
    eighth = np.round(gyro / 8 / 0.007622) * 0.007622
    wave, ms = np.round(np.sin(7.5 * t) ** 9, 4), 1_700_000_000_000 + 20 * np.arange(400)
    edge_ml = ",".join(
        f"sensor_{s}{a}[{u}]" for s, u in (("acc", "g"), ("gyro", "°/s")) for a in "XYZ"
    )
    count = np.arange(400) + 5 * (t > 4)
    rate = {"rate_hz": 50}
    return [
        ("no units.csv", table("time,ax,ay,az,gx,gy,gz", ms, *acc, *gyro), {}),
        ("openearable.csv", table(f"time,{edge_ml}", ms, *9.81 * acc, *eighth), {}),
        ("bursts.csv", table("time,ax,ay,az", ms // 100 * 100, *acc), {}),
        ("counter.csv", table("packet,ax,ay,az", count, *acc), rate),
        ("sides.csv", table("time,side,ax,ay,az", ms, ["left", "right"] * 200, *acc), {}),
        ("labels.csv", table("time,ax,ay,az,label", ms, *acc, np.where(t < 4, "Sit", "sit")), {}),
        ("no header.csv", table("", *acc), rate | {"columns": ("acc_x", "acc_y", "acc_z")}),
        ("body.csv", table("time,ECG (mV),EDA (uS),HR", ms, wave, 5 + wave, 70 * (t > 1)), {}),
        ("air.csv", table("time,humidity (%),CO2 (ppm),foo", ms, 40 + wave, 600 + wave, wave), {}),
    ]


def outline(values):
    """Numbers that move if any value moves or changes its place, and not with rounding."""
    if values is None or values.dtype.kind == "O":
        return None if values is None else "|".join(map(str, values[:5]))
    values = np.asarray(values, np.float64).ravel()
    weights = 2 + np.sin(np.arange(len(values)))
    sums = np.nansum(values * weights), np.nansum(np.abs(values))
    return [len(values), int(np.isnan(values).sum()), *(float(f"{each:.9g}") for each in sums)]


def reading_of(name, data, options):
    try:
        recording, _ = read(data, name, **options)
    except InputError:
        return {"refused": True}
    found = {"start": f"{recording.clock} {recording.start_ns // 10_000}"}
    for key, stream in recording.named_streams().items():
        found[key] = f"{' '.join(stream.channels)} in {stream.unit}"
        found |= {f"{key} values": outline(stream.values), f"{key} times": outline(stream.times_s)}
    for number, span in enumerate(recording.spans):
        found[f"span {number} {span.label}"] = [span.start_s, span.end_s]
    return found | {f"unknown {each.name}": outline(each.values) for each in recording.unknown}


def readings():
    formats = [(name, data, {"units": units}) for name, data, units in every_format()]
    return {file[0]: reading_of(*file) for file in (*formats, *tables())}


def test_a_reading_changes_only_with_the_version():
    stored, now = json.loads(READINGS.read_text("utf-8")), readings()
    assert stored["version"] == READER_VERSION, REMEDY
    expected = {
        name: {
            key: pytest.approx(value, rel=1e-5, abs=1e-6) if isinstance(value, list) else value
            for key, value in reading.items()
        }
        for name, reading in stored["files"].items()
    }
    assert {name: now.get(name) for name in expected} == expected, REMEDY


if __name__ == "__main__":
    files = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in readings().items())
    READINGS.write_text(f'{{"version": {READER_VERSION}, "files": {{\n{files}\n}}}}\n', "utf-8")
