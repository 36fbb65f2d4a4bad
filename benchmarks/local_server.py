"""Starts a real server for a benchmark, on a data folder of its own."""

import json
import os
import socket
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from collectors.connection import Connection

EARSHARE = (sys.executable, "-m", "repository.cli")


@dataclass(frozen=True)
class Server:
    url: str
    pid: int
    data_dir: Path

    def add_user(self, name: str, *options: str) -> str:
        """Add a user, and return their token."""
        command = [*EARSHARE, "adduser", name, *options, "--json", "--data-dir", str(self.data_dir)]
        return str(json.loads(subprocess.check_output(command))["token"])

    def connect(self, name: str, *options: str) -> Connection:
        return Connection(self.url, self.add_user(name, *options))

    def count(self, source: str) -> int:
        with closing(sqlite3.connect(self.data_dir / "earshare.sqlite3", timeout=60)) as database:
            return int(database.execute(f"SELECT count(*) FROM {source}").fetchone()[0])

    def wait_until_idle(self) -> None:
        while self.count("jobs_job"):
            time.sleep(0.05)


@contextmanager
def running_server(folder: Path) -> Iterator[Server]:
    command = [*EARSHARE, "serve", "--port", "0", "--data-dir", str(folder / "data")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(next(iter(process.stdout or [])).split()[3], process.pid, folder / "data")
        finally:
            process.terminate()


@contextmanager
def running_web(folder: Path) -> Iterator[Server]:
    """Run the web server alone, with no worker."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with _running("web", f"--bind=127.0.0.1:{port}", f"--data-dir={folder / 'data'}") as web:
        while web.poll() is None:
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(0.1)
        yield Server(f"http://127.0.0.1:{port}", web.pid, folder / "data")


@contextmanager
def running_worker(server: Server, core: int) -> Iterator[None]:
    """Run a worker on one core, which stands for a machine of its own."""
    with _running("worker", f"--data-dir={server.data_dir}") as worker:
        os.sched_setaffinity(worker.pid, {core})
        while worker.poll() is None and not server.count(
            f"jobs_worker WHERE name LIKE '%:{worker.pid}'"
        ):
            time.sleep(0.1)
        yield


@contextmanager
def _running(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen([*EARSHARE, *arguments]) as process:
        try:
            yield process
        finally:
            process.terminate()
