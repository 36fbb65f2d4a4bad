"""`earshare serve`: gunicorn and a Celery worker, which start and stop together."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, suppress

import httpx

from ingest.errors import InputError
from repository.errors import ServiceError
from repository.installation import Installation
from repository.jobs.queues import QUEUES
from repository.operations import processes
from repository.operations.startup import lock_data_folder, start_django

_STOP_WITHIN_S = 5
_PR_SET_PDEATHSIG = 1


def supervise(
    installation: Installation,
    port: int,
    prepare: Callable[[str], None],
    announce: Callable[[str], None],
) -> None:
    """Run both programs until a signal arrives. `/health` says ready once `prepare` returns."""
    for signum in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signum != signal.SIGHUP or signal.getsignal(signum) != signal.SIG_IGN:
            signal.signal(signum, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        installation.activate()
        stack.enter_context(lock_data_folder(installation, alone=True))
        listener = stack.enter_context(_listen(port))
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        os.environ.setdefault("EARSHARE_SITE_URL", url)
        installation.starting_marker.touch()
        start_django(installation, serving=True)
        _recover_jobs()
        children: dict[str, subprocess.Popen[bytes]] = {}
        stack.callback(_stop, children)
        bind = f"fd://{listener.fileno()}"
        web = processes.web_program(installation, bind, processes.WEB_PROCESSES, _STOP_WITHIN_S - 2)
        children["web server"] = _spawn(installation, web, listener)
        children["worker"] = _spawn(
            installation, processes.worker_program(QUEUES, processes.WORKER_THREADS)
        )

        def get_ready() -> None:
            with httpx.Client(trust_env=False, timeout=120) as client:
                while not client.get(f"{url}/health").json()["worker"]:
                    time.sleep(0.1)
            prepare(url)
            installation.starting_marker.unlink()
            announce(url)

        readiness = _in_background(get_ready)
        while True:
            time.sleep(0.2)
            for name, child in children.items():
                if child.poll() is not None:
                    raise ServiceError(f"The {name} stopped with status {child.returncode}.")
            if readiness.done():
                readiness.result()


def _in_background(work: Callable[[], None]) -> Future[None]:
    """Run `work` in a daemon thread, so that Ctrl-C never waits for it."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            work()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port), backlog=1024)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"Port {port} cannot be used: {cause}. Choose another --port.") from None


def _recover_jobs() -> None:
    """Requeue running jobs on SQLite: no other worker uses it, so they were interrupted."""
    from django.db import connection

    from repository.jobs import services

    if connection.vendor == "sqlite":
        services.clear_heartbeats()
        services.requeue_lost_jobs(everything=True)


def _spawn(
    installation: Installation, program: processes.Program, listener: socket.socket | None = None
) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        program[0],
        cwd=installation.root,
        env=program[1],
        stdin=subprocess.DEVNULL,
        stdout=sys.stderr,
        pass_fds=[listener.fileno()] if listener else [],
        process_group=0,
        preexec_fn=_end_with_parent,
    )


def _end_with_parent() -> None:
    """Have Linux stop this child when the supervisor dies, even if it is killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _stop(children: Mapping[str, subprocess.Popen[bytes]]) -> None:
    """Stop the children. Interrupted work is in the database, and resumes at the next start."""
    for signum in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signum, signal.SIG_IGN)
    for child in children.values():
        child.terminate()
    deadline = time.monotonic() + _STOP_WITHIN_S
    for child in children.values():
        try:
            child.wait(max(0.1, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()
