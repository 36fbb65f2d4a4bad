"""How time and memory grow with the corpus, and what a second worker and a download achieve.

Run with `python -m benchmarks.scale [PART ...]`, on Linux with two cores or more. The parts are
growth, workers, streaming and help. All data is simulated.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import psutil

from analytics.simulated_study import write_walks
from benchmarks import ingest_memory
from benchmarks.local_server import Server, running_server, running_web, running_worker
from collectors.checkouts import save_checkout
from collectors.connection import Connection
from collectors.study_upload import upload_study
from repository.installation import Installation
from repository.operations.startup import load_django

_seeds = count()


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def new_study(folder: Path, participants: int, repeats: int = 1, duration_s: float = 20) -> Path:
    """Each has a seed of its own, so that the server finds nothing that it has seen before."""
    root = folder / f"study{(seed := next(_seeds))}"
    return write_walks(root, participants, seed, repeats=repeats, duration_s=duration_s)


@contextmanager
def peak_megabytes(process: psutil.Process) -> Iterator[list[float]]:
    seen, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(0.5):
            seen[0] = max(seen[0], ingest_memory.megabytes(process))

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield seen
    finally:
        done.set()
        watcher.join()


def whole_job(server: Server, people: tuple[Connection, Connection], studies: list[Path]) -> None:
    """Upload, publish, measure everyone with each pipeline, and check all out."""
    slugs = [upload_study(people[0], each, publish=True).study for each in studies]
    server.wait_until_idle()
    with tempfile.TemporaryDirectory() as folder:
        save_checkout(people[1], slugs, Path(folder), accept_terms=True)


def growth(folder: Path) -> None:
    shapes: dict[str, Callable[[int], list[Path]]] = {
        "studies": lambda times: [new_study(folder, 1) for _ in range(4 * times)],
        "participants": lambda times: [new_study(folder, 20 * times)],
        "episodes": lambda times: [new_study(folder, 4, 5 * times)],
    }
    with running_server(folder) as server:
        people = server.connect("owner"), server.connect("reader", "--tier", "verified")
        worker = psutil.Process(server.pid).children()[1]
        whole_job(server, people, [new_study(folder, 12)])  # so that every sandbox is warm
        for name, make in shapes.items():
            found = []
            for studies in (make(1), make(10)):
                with peak_megabytes(worker) as peak:
                    began = time.perf_counter()
                    whole_job(server, people, studies)
                    found.append((time.perf_counter() - began, peak))
            (small_s, (small_mb,)), (large_s, (large_mb,)) = found
            print(
                f"10 times the {name}: {small_s:.1f} s and {large_s:.1f} s, "
                f"{large_s / small_s:.1f}× (at most 11), {small_mb:.0f} and {large_mb:.0f} MB"
            )
        stored = (server.data_dir / "earshare.sqlite3").stat().st_size
        print(f"The database: {stored / server.count('studies_episode'):,.0f} bytes an episode")


def workers(folder: Path) -> None:
    """From when the files have arrived until they are read, published and measured."""

    def work_s(study: Path) -> float:
        began: list[float] = []

        def progress(stage: str, *_: int) -> None:
            if stage == "Reading" and not began:
                began.append(time.perf_counter())

        upload_study(owner, study, publish=True, progress=progress)
        server.wait_until_idle()
        return time.perf_counter() - began[0]

    with running_web(folder) as server, ExitStack() as stack:
        owner, taken_s = server.connect("owner"), []
        for core in sorted(os.sched_getaffinity(0))[:2]:
            stack.enter_context(running_worker(server, core))
            work_s(new_study(folder, 24))
            taken_s.append(work_s(new_study(folder, 60, duration_s=600)))
    one_s, two_s = taken_s
    print(f"One worker {one_s:.1f} s, two {two_s:.1f} s: {one_s / two_s:.2f}× (at least 1.7)")


def streaming(folder: Path) -> None:
    study = ingest_memory.write_study(folder / "sound", 200_000_000)
    with running_server(folder) as server:
        owner = server.connect("owner")
        request = {"studies": [upload_study(owner, study, publish=True).study]}
        route = (
            f"checkouts/{owner.json('POST', 'checkouts/', request | {'accept_terms': True})['id']}/"
        )
        files = owner.poll(route, lambda state: state["state"] != "pending")["files"]
        server.wait_until_idle()
        load_django(Installation(server.data_dir))
        from repository.checkouts.models import ReleasedFile
        from repository.vault import objects

        contents = [each.content for each in ReleasedFile.objects.select_related("content__key")]

        def only_open() -> int:
            chunks = (objects.read(each, each.key) for each in contents if each and each.key)
            return sum(len(chunk) for each in chunks for chunk in each)

        def download() -> None:
            for file in files:
                with owner.stream("GET", f"{route}files/{file['name']}") as response:
                    sum(map(len, response.iter_raw()))

        megabytes = only_open() / 1e6
        rounds = [(timed(only_open), timed(download)) for _ in range(7)]
        stored = sum(path.stat().st_size for path in server.data_dir.glob("vault/*/*")) / 1e6
    bare, served = (megabytes / statistics.median(each) for each in zip(*rounds, strict=True))
    print(f"Decrypting and decompressing {megabytes:.0f} MB: {bare:.0f} MB/s")
    print(f"A full checkout over HTTP: {served:.0f} MB/s, {served / bare:.2f}× (at least 0.5)")
    print(f"The vault: {stored:.0f} MB for 200 MB of WAV, with its prepared checkout")


def start_up(folder: Path) -> None:
    def run_s(*command: str | Path) -> float:
        return timed(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL))

    earshare = Path(sys.executable).with_name("earshare")
    rounds = [(run_s(sys.executable, "-c", "pass"), run_s(earshare, "--help")) for _ in range(21)]
    bare_s, help_s = map(statistics.median, zip(*rounds, strict=True))
    print(f"--help {help_s:.3f} s, Python {bare_s:.3f} s: {help_s / bare_s:.1f}× (at most 20)")


PARTS = {"help": start_up, "growth": growth, "workers": workers, "streaming": streaming}


def main() -> None:
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))


if __name__ == "__main__":
    main()
