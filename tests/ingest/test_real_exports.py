"""Strangers' exports, against results that were computed separately."""

import json
import os
from pathlib import Path

import pytest

_DATA = os.environ.get("EARSHARE_TEST_DATA")
ROWS = json.loads(Path(_DATA, "exports/expected.json").read_text()) if _DATA else [{"file": ""}]
FILES = [row for row in ROWS if "study" not in row]
MORE = sorted(path.parent.name for path in Path(_DATA or "-", "more").glob("*/study.toml"))


def approximately(name, value):
    """Means and spreads hold within 1% of the largest channel's, and rates and times within 2%."""
    if name in ("mean", "std"):
        return pytest.approx(value, abs=max(0.01 * max(map(abs, value)), 1e-4))
    if name in ("rate_hz", "duration_s", "start_s"):
        return pytest.approx(value, rel=0.02, abs=1e-3)
    return value


@pytest.mark.parametrize("row", FILES, ids=lambda row: row["file"])
def test_inspect_gives_the_expected_result(real_data, earshare, row):
    ran = earshare("inspect", real_data / "exports" / row["file"], *row.get("args", []), "--json")
    assert ran.status == 0, ran.err
    streams = list(ran.json["streams"])
    assert bool(streams) == bool(row["streams"])
    for expected in row["streams"]:
        stream = next(s for s in streams if s["kind"] == expected["kind"])
        streams.remove(stream)
        assert {name: stream[name] for name in expected} == {
            name: approximately(name, value) for name, value in expected.items()
        }
    assert ran.json["warnings"] or not row.get("warns")


@pytest.mark.parametrize("name", MORE or [""])
def test_each_further_study_validates(real_data, earshare, name):
    ran = earshare("validate", real_data / "more" / name, "--json")
    assert ran.status == 0, ran.err
    assert ran.json["episodes"] > 0
    assert all(episode["streams"] for episode in ran.json["quality"])
