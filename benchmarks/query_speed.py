"""What the sandbox and a query cost, each beside its baseline, and when scripts' answers appear.

python -m benchmarks.query_speed
"""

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
from analytics.sandbox import measuring, scripts
from analytics.simulated_participant import simulate_participant
from analytics.simulated_study import SimulatedStudy, write_study
from benchmarks.serving import running_server
from collectors import queries
from collectors.connection import Connection
from collectors.uploading import upload_study
from ingest.hdf5 import recording_chunks
from ingest.recording import Kind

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


def side_by_side(
    ours: Callable[[], object], baseline: Callable[[], object], rounds: int, each: int
) -> tuple[float, float]:
    """Medians of interleaved runs, after one to warm up."""
    ours(), baseline()
    pairs = [([seconds(ours) for _ in range(each)], seconds(baseline)) for _ in range(rounds)]
    own = statistics.median(time_s for times_s, _ in pairs for time_s in times_s)
    return own, statistics.median(time_s for _, time_s in pairs)


def sandbox_cost() -> None:
    """The sandbox's side includes handing over a participant's two recordings."""
    files = [
        list(recording_chunks(each)) for each in simulate_participant([Kind.ACC, Kind.GYRO], 0)
    ]

    def script() -> None:
        if scripts.run_script("measure = len", files, 1, 10) != [2]:
            raise RuntimeError("the script did not run")

    def pipeline() -> None:
        measuring.measure_participant(find_pipeline("steps"), files)

    for name, run, imports in (
        ("A submitted script", script, "import analytics.sandbox.scripts as s; s.prepare()"),
        ("The steps pipeline", pipeline, "import analytics.sandbox.measuring"),
    ):
        command = [sys.executable, "-c", imports]
        ours, fresh = side_by_side(run, partial(subprocess.run, command, check=True), 5, 20)
        print(
            f"{name}: {ours * 1000:.1f} ms; a new interpreter {fresh:.2f} s; 1/{fresh / ours:.0f}"
        )


def query_cost(connection: Connection, slug: str) -> None:
    """Each is a new question, from the request until the answer is in hand."""
    micro = count(1000)
    for name, question in (
        ("mean", queries.Question("steps.cadence_spm")),
        ("grouped histogram", queries.Question("steps.cadence_spm", "histogram", group_by="sex")),
    ):

        def ask(question: queries.Question = question) -> None:
            queries.wait_for(
                connection, queries.start(connection, [slug], question, next(micro) / 1e6)
            )

        ours, trivial = side_by_side(ask, lambda: connection.json("GET", "me/"), 100, 1)
        print(
            f"A {name} of {PARTICIPANTS:,}: {ours * 1000:.1f} ms; GET me/ {trivial * 1000:.1f} ms; {ours / trivial:.1f}×"
        )


def completion_times(connection: Connection, slug: str) -> None:
    for fault in ("pass", "time.sleep(60)", "os.abort()", "while True: pass"):
        question = queries.Question(script=_FAULTY.format(fault), bounds=[(0, 1)], slot_s=1)
        began = time.perf_counter()
        route = f"queries/{queries.start(connection, [slug], question, 0.1)['id']}/"
        while connection.json("GET", route)["state"] == "pending":
            time.sleep(0.01)
        print(
            f"A script with `{fault}` for some participants: done after {time.perf_counter() - began:.2f} s"
        )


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
