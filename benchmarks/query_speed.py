"""Times the sandbox and queries against their baselines, and when scripts' answers appear.

python -m benchmarks.query_speed
"""

import io
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import count
from pathlib import Path

from analytics.pipelines.registry import find_pipeline
from analytics.sandbox import pipeline_job, script_job
from analytics.simulated_participant import simulate_participant
from analytics.simulated_study import SimulatedStudy, write_study
from benchmarks.local_server import running_server
from collectors import queries
from collectors.connection import Connection
from collectors.study_upload import upload_study
from ingest.hdf5 import read_recording, recording_chunks
from ingest.recording import Recording
from ingest.stream_kinds import Kind

PARTICIPANTS = 1000
_FAULTY = """import os, time
def measure(recordings):
    if recordings[0].stream("acc").values[:, 0].mean() > 0:
        {}
    return 1
"""


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def side_by_side(rounds: int, *actions: tuple[Callable[[], object], int]) -> list[float]:
    """Return each action's median time. After a warm-up, each runs its count in every round."""
    times_s: list[list[float]] = [[] for _ in actions]
    for action, _ in actions:
        action()
    for _ in range(rounds):
        for own, (action, repeats) in zip(times_s, actions, strict=True):
            own += [seconds(action) for _ in range(repeats)]
    return list(map(statistics.median, times_s))


def sandbox_cost() -> None:
    """Print the time that the sandbox adds, for a participant with two recordings."""
    files = [list(recording_chunks(e)) for e in simulate_participant([Kind.ACC, Kind.GYRO], 0)]
    steps = find_pipeline("steps")

    def read() -> list[Recording]:
        return [read_recording(io.BytesIO(b"".join(chunks))) for chunks in files]

    def script() -> None:
        if script_job.run_script("measure = len", files, 1, 10) != [2]:
            raise RuntimeError("the script did not run")

    cases: dict[str, tuple[Callable[[], object], Callable[[], object], str]] = {
        "A submitted script": (
            script,
            read,
            "import analytics.sandbox.script_job as s; s.prepare()",
        ),
        "The steps pipeline": (
            lambda: pipeline_job.measure_participant(steps, files),
            lambda: steps.measure_participant(read()),
            "import analytics.sandbox.pipeline_job",
        ),
    }
    for name, (inside, outside, imports) in cases.items():
        fresh = partial(subprocess.run, [sys.executable, "-c", imports], check=True)
        inside_s, outside_s, fresh_s = side_by_side(7, (inside, 20), (outside, 20), (fresh, 1))
        print(f"{name}: {inside_s * 1000:.1f} ms inside, {outside_s * 1000:.1f} ms outside.")
        added, whole = fresh_s / (inside_s - outside_s), fresh_s / inside_s
        print(f"  Of a new interpreter's {fresh_s:.2f} s: 1/{added:.0f} added, 1/{whole:.0f} whole")


def query_cost(connection: Connection, slug: str) -> None:
    """Print the time from request to answer, with a new question each time."""
    micro = count(1000)
    for name, question in (
        ("mean", queries.Question("steps.cadence_spm")),
        ("grouped histogram", queries.Question("steps.cadence_spm", "histogram", group_by="sex")),
    ):

        def ask(question: queries.Question = question) -> None:
            queries.wait_for(
                connection, queries.start(connection, [slug], question, next(micro) / 1e6)
            )

        ours, trivial = side_by_side(20, (ask, 5), (lambda: connection.json("GET", "me/"), 20))
        both = f"{ours * 1000:.1f} ms; GET me/ {trivial * 1000:.1f} ms"
        print(f"A {name} of {PARTICIPANTS:,}: {both}; {ours / trivial:.1f}×")


def completion_times(connection: Connection, slug: str) -> None:
    for fault in ("pass", "time.sleep(60)", "os.abort()", "while True: pass"):
        question = queries.Question(script=_FAULTY.format(fault), bounds=[(0, 1)], slot_s=1)
        began = time.perf_counter()
        route = f"queries/{queries.start(connection, [slug], question, 0.1)['id']}/"
        while connection.json("GET", route)["state"] == "pending":
            time.sleep(0.01)
        print(f"With `{fault}` for some: done after {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    sandbox_cost()
    with tempfile.TemporaryDirectory() as name, running_server(Path(name)) as server:
        slugs = []
        with closing(server.connect("contributor")) as owner:
            for seed, size in enumerate((PARTICIPANTS, 4)):
                study = SimulatedStudy(
                    "Survey", consent="aggregate", participants=size, duration_s=10
                )
                folder = write_study(Path(name, str(size)), study, seed)
                slugs.append(upload_study(owner, folder, publish=True).study)
        with closing(server.connect("analyst")) as analyst:
            query_cost(analyst, slugs[0])
            completion_times(analyst, slugs[1])
