"""Measures memory while a real server imports a 2 GB WAV, and a 200 MB one for comparison.

Run with `python -m benchmarks.ingest_memory`. It needs about 10 GB of free disk. Memory is the
proportional set size, summed over a process and all its descendants and sampled every 50 ms.
"""

import os
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import soundfile

from benchmarks.ingest_speed import MANIFEST
from benchmarks.local_server import EARSHARE, running_server

RATE_HZ = 48_000


def write_study(folder: Path, size_bytes: int) -> Path:
    folder.mkdir()
    (folder / "study.toml").write_text(MANIFEST)
    rng = np.random.default_rng(0)
    with soundfile.SoundFile(folder / "P1.wav", "w", RATE_HZ, 2, "PCM_16") as file:
        for _ in range(-(-size_bytes // (40 * RATE_HZ))):
            file.write(rng.integers(-2000, 2000, (10 * RATE_HZ, 2), np.int16))
    return folder


def megabytes(root: psutil.Process) -> float:
    total = 0
    with suppress(psutil.Error):
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.Error):
                total += process.memory_full_info().pss
    return total / 1e6


def measure(folder: Path, size_bytes: int) -> None:
    study = write_study(folder / "study", size_bytes)
    with running_server(folder) as server:
        login = {"EARSHARE_URL": server.url, "EARSHARE_TOKEN": server.add_user("someone")}
        start = time.perf_counter()
        upload = subprocess.Popen([*EARSHARE, "upload", study], env=os.environ | login)
        web, worker = psutil.Process(server.pid).children()
        watched = {
            "worker and sandbox": worker,
            "web": web,
            "client": psutil.Process(upload.pid),
        }
        peaks = dict.fromkeys(watched, 0.0)
        while upload.poll() is None:
            peaks = {name: max(peaks[name], megabytes(each)) for name, each in watched.items()}
            time.sleep(0.05)
        if upload.returncode:
            raise RuntimeError("the upload failed")
        taken_s = time.perf_counter() - start
    listed = ", ".join(f"{name} {peak:.0f} MB" for name, peak in peaks.items())
    print(f"{(study / 'P1.wav').stat().st_size / 1e6:,.0f} MB in {taken_s:.0f} s. Peaks: {listed}")


def main() -> None:
    for size_bytes in (2**31 // 10, 2**31):
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder), size_bytes)
    print("Target: under 500 MB for the worker and its sandbox")


if __name__ == "__main__":
    main()
