"""Times `windows()` against pandas, and measures the lazy form's memory at ten times the data.

Run with `python -m benchmarks.windows`. Both sides start from the same HDF5 checkout of simulated
walks, with an accelerometer and a gyroscope, and end with the same shape of float32 array.
"""

import json
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import h5py
import numpy as np
import pandas
from numpy.typing import NDArray

from analytics.simulation import simulate_walk
from earshare import Recording, Span, Stream, load, write_recording
from ingest.sample_rates import Floats

SECONDS, STEP_S, RATE_HZ, OWN_HZ = 4, 2, 50, 100
SENSORS = ("acc", "gyro")
SLICINGS = ("loc", "iloc", "NumPy")  # of the frame that pandas has resampled
ROUNDS = 5
RNG = np.random.default_rng(0)

CLOCKS: dict[str, Callable[[int], Floats]] = {
    "100 Hz": lambda rows: np.arange(rows) / OWN_HZ,
    "99.7 Hz, stamped in ms": lambda rows: np.round(np.arange(rows) / 99.7, 3),
    "100 Hz, 1% lost": lambda rows: np.cumsum(1 + (RNG.random(rows) < 0.01)) / OWN_HZ,
    "100 Hz, jitter of ±3 ms": lambda rows: (np.arange(rows) + RNG.uniform(0, 0.6, rows)) / OWN_HZ,
}


def write_checkout(folder: Path, episodes: int, hours: float, clock: str = "100 Hz") -> Path:
    folder.mkdir()
    walk, rows = (
        simulate_walk(RNG, 60, 110, OWN_HZ).recording,
        round(hours * 3600 * OWN_HZ / episodes),
    )
    entries = []
    for number in range(episodes):
        times_s = CLOCKS[clock](rows)
        streams = tuple(
            Stream.timed(each.kind, np.resize(each.values.astype(np.float32), (rows, 3)), times_s)
            for each in walk.streams
        )
        recording = Recording(streams).from_first_sample()
        whole = Span(0, recording.duration_s, "walking")
        write_recording(replace(recording, spans=(whole,)), folder / f"{number}.h5")
        entries.append(
            {"participant": f"p{number}", "episode": f"e{number}", "files": [f"{number}.h5"]}
        )
    record = {"study": "walks", "decisions": [], "participants": None, "episodes": entries}
    (folder / "walks.transforms.json").write_text(json.dumps(record))
    return folder


def with_earshare(folder: Path) -> NDArray[Any]:
    return load(folder).windows(SECONDS, STEP_S, RATE_HZ, SENSORS).X


def with_pandas(folder: Path, slicing: str) -> NDArray[Any]:
    windows, size = [], SECONDS * RATE_HZ
    for path in folder.glob("*.h5"):
        with h5py.File(path) as file:
            values = np.hstack([file[f"streams/{name}/samples"][:] for name in SENSORS])
            times = (file["streams/acc/time_s"][:] * 1e9).round().astype("datetime64[ns]")
        frame = (
            pandas.DataFrame(values, times).resample(f"{1000 // RATE_HZ}ms").mean().interpolate()
        )
        starts = range(0, len(frame) - size + 1, STEP_S * RATE_HZ)
        if slicing == "NumPy":
            array = frame.to_numpy()
            windows += [array[first : first + size].T for first in starts]
        elif slicing == "iloc":
            windows += [frame.iloc[first : first + size].to_numpy().T for first in starts]
        else:
            ends = zip(frame.index[starts], frame.index[size - 1 :: starts.step], strict=True)
            windows += [frame.loc[start:end].to_numpy().T for start, end in ends]
    return np.stack(windows)


def compare_speed(name: str, folder: Path) -> None:
    sides = [partial(with_earshare, folder), *(partial(with_pandas, folder, s) for s in SLICINGS)]
    counts = [len(side()) for side in sides]  # which also warms each side up
    if max(counts) > 1.02 * min(counts):
        raise RuntimeError(f"the sides give different numbers of windows: {counts}")
    rounds = [[seconds(side) for side in sides] for _ in range(ROUNDS)]
    ours, *theirs = (median(times) for times in zip(*rounds, strict=True))
    others = "".join(f"{each:7.2f} s{each / ours:6.1f}×" for each in theirs)
    print(f"{name:44}{ours:7.2f} s{others}")


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_megabytes(folder: Path, lazy: bool) -> float:
    """Go through every window, and return the most memory that this process has held."""
    windows = load(folder).windows(SECONDS, STEP_S, RATE_HZ, SENSORS, lazy=True)
    for _ in windows if lazy else windows.load():
        pass
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) / 1000


def compare_memory(name: str, small: Path, large: Path) -> None:
    for lazy in (True, False):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
            less, more = (fresh.apply(peak_megabytes, (folder, lazy)) for folder in (small, large))
        form = "lazy" if lazy else "in memory"
        print(f"{f'{name}, {form}':44}{less:6.0f} MB{more:6.0f} MB{more / less:6.2f}×")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        title = f"Ten hours, median of {ROUNDS} rounds"
        print(f"{title:44} EarShare" + "".join(f"{each:>16}" for each in SLICINGS))
        for number, clock in enumerate(CLOCKS):
            compare_speed(
                f"10 episodes, {clock}", write_checkout(root / str(number), 10, 10, clock)
            )
        compare_speed("600 episodes, 100 Hz", write_checkout(root / "short", 600, 10))
        print(f"\n{'Peak memory':44}     10 h    100 h")
        compare_memory(
            "Ten times the episodes", root / "0", write_checkout(root / "more", 100, 100)
        )
        compare_memory("Ten times their length", root / "0", write_checkout(root / "long", 10, 100))


if __name__ == "__main__":
    main()
