"""Builds and runs the commands for an installation's two programs: gunicorn and a Celery worker."""

import os
import sys
import tempfile
from collections.abc import Sequence
from typing import NoReturn

from repository.installation import Installation
from repository.operations.startup import lock_data_folder, start_django

WEB_PROCESSES, WEB_THREADS, WORKER_THREADS = 2, 8, 3
_SHARED_MEMORY = "/dev/shm"

Program = tuple[list[str], dict[str, str]]  # its arguments, and its environment


def web_program(installation: Installation, bind: str, processes: int, grace_s: int) -> Program:
    # The counters are mapped files, and on a full disk touching one would kill the process.
    folder = _SHARED_MEMORY if os.access(_SHARED_MEMORY, os.W_OK) else installation.scratch
    metrics = tempfile.mkdtemp(prefix="earshare-metrics-", dir=folder)
    arguments = [
        *(
            "gunicorn",
            "repository.wsgi",
            f"--bind={bind}",
            "--config=python:repository.site.gunicorn_config",
        ),
        *(f"--workers={processes}", f"--threads={WEB_THREADS}", f"--graceful-timeout={grace_s}"),
        "--no-control-socket",
    ]
    return _program(arguments, PROMETHEUS_MULTIPROC_DIR=metrics)


def worker_program(queues: Sequence[str], threads: int) -> Program:
    # Threads suffice: parsing and pipelines run in the sandbox's own processes.
    prefix = os.environ.get("EARSHARE_QUEUE_PREFIX") or "earshare"
    arguments = [
        *("celery", "--quiet", "--app=repository.worker.main", "worker", "--pool=threads"),
        *(f"--concurrency={threads}", f"--queues={','.join(f'{prefix}.{q}' for q in queues)}"),
        *("--without-gossip", "--without-mingle", "--without-heartbeat"),
    ]
    return _program(arguments, EARSHARE_WORKER=f"{threads} {' '.join(queues)}")


def _program(arguments: list[str], **environment: str) -> Program:
    more = {"OPENBLAS_NUM_THREADS": "1", **environment}
    return [sys.executable, "-P", "-m", *arguments], os.environ | more


def run_web(installation: Installation, bind: str, processes: int) -> NoReturn:
    installation.activate()
    with lock_data_folder(installation, alone=False):
        start_django(installation, serving=True)
        installation.starting_marker.unlink(missing_ok=True)
        _exec(installation, web_program(installation, bind, processes, grace_s=25))


def run_worker(installation: Installation, queues: Sequence[str], threads: int) -> NoReturn:
    installation.activate()
    with lock_data_folder(installation, alone=False):
        start_django(installation, serving=True)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Celery's stdout is not in the log format
        _exec(installation, worker_program(queues, threads))


def _exec(installation: Installation, program: Program) -> NoReturn:
    """Replace this process with the program, so that a service manager's signals reach it."""
    os.chdir(installation.root)
    os.execve(program[0][0], *program)
