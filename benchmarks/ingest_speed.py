"""Times CSV to a validated, compressed, encrypted object, against pandas with h5py and gzip.

Run with `python -m benchmarks.ingest_speed`. EarShare's side is the worker's own path: the file
goes into the sandbox, is read and checked, comes back as HDF5, and is stored in the vault.
"""

import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from statistics import median

import h5py
import numpy as np
import pandas
import polars as pl

from analytics.simulation import simulate_walk
from ingest.input_limits import Limits
from ingest.stream_kinds import DEGREE, GRAVITY
from ingest.study.file_grouping import EpisodePlan, PlannedFile
from repository.installation import Installation
from repository.operations.startup import start_django

ROWS = 2_000_000
ROUNDS = 9
MANIFEST = """
title = "Benchmark"
environment = "lab"
consent = "share"
[[files]]
pattern = "{participant}.*"
"""


def write_imu(path: Path, rows: int) -> Path:
    """Write a simulated walk at 100 Hz, in the steps of a 16-bit sensor."""
    acc, gyro = simulate_walk(np.random.default_rng(0), rows / 100, 110, 100).recording.streams
    columns = {"time (ms)": 1_700_000_000_000 + 10 * np.arange(rows)}
    for axis, in_g, in_degrees in zip(
        "xyz", acc.values.T / GRAVITY, gyro.values.T / DEGREE, strict=True
    ):
        columns[f"acc_{axis} (g)"] = np.round(in_g * 8192) / 8192
        columns[f"gyro_{axis} (deg/s)"] = np.round(in_degrees * 65.5) / 65.5
    pl.DataFrame(columns).write_csv(path, float_precision=6)
    return path


def with_pandas(path: Path, dtype: str) -> None:
    frame = pandas.read_csv(path, dtype=defaultdict(lambda: dtype, {"time (ms)": "int64"}))
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        for number, name in enumerate(frame):
            file.create_dataset(str(number), data=frame[name].to_numpy(), compression="gzip")


def with_earshare(path: Path, rows: int) -> None:
    from repository.uploads.parse_client import Original, parse
    from repository.vault import objects
    from repository.vault.keys import create_key

    def content() -> Iterator[bytes]:
        with path.open("rb") as file:
            yield from objects.chunks_of(file)

    plan = EpisodePlan("P1", "", "", (PlannedFile("P1.csv", 0),))
    request = {"manifest": MANIFEST, "episode": asdict(plan)}
    with parse(
        request, {"P1.csv": Original(path.stat().st_size, content)}, Limits(), path.parent
    ) as (answer, recording):
        if [stream["samples"] for stream in answer["summary"]["streams"]] != [rows, rows]:
            raise RuntimeError("the file was not read whole")
        objects.store(create_key(), recording)


def seconds(work: Callable[[], None]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        start_django(Installation(folder / "data"))
        large, small = (
            write_imu(folder / "large.csv", ROWS),
            write_imu(folder / "small.csv", ROWS // 10),
        )
        runs = {
            "pandas, h5py, gzip: doubles": partial(with_pandas, large, "float64"),
            "pandas, h5py, gzip: singles": partial(with_pandas, large, "float32"),
            "EarShare": partial(with_earshare, large, ROWS),
            "EarShare, a tenth of the rows": partial(with_earshare, small, ROWS // 10),
        }
        # The first round warms each side up. The rest take turns, so that drift hits all alike.
        rounds = [[seconds(run) for run in runs.values()] for _ in range(ROUNDS + 1)][1:]
        print(f"{ROWS:,} rows, {large.stat().st_size / 1e6:.0f} MB, median of {ROUNDS} rounds")
    doubles, singles, ours, tenth = medians = [median(times) for times in zip(*rounds, strict=True)]
    for label, taken in zip(runs, medians, strict=True):
        print(f"{label:32}{taken:6.2f} s")
    print(f"Speed against doubles: {doubles / ours:.2f}× (target: at least 2)")
    print(f"Speed against singles, as EarShare stores motion: {singles / ours:.2f}×")
    print(f"Time for ten times the rows: {ours / tenth:.1f}× (target: at most 11)")


if __name__ == "__main__":
    main()
