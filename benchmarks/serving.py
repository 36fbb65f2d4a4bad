"""A real server for a benchmark, on a data folder of its own."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from collectors.connection import Connection

EARSHARE = (sys.executable, "-m", "repository.cli")


@dataclass(frozen=True)
class Server:
    url: str
    pid: int
    data_dir: Path

    def add_user(self, name: str) -> str:
        """Their token."""
        command = [*EARSHARE, "adduser", name, "--json", "--data-dir", str(self.data_dir)]
        return str(json.loads(subprocess.check_output(command))["token"])

    def connect(self, name: str) -> Connection:
        return Connection(self.url, self.add_user(name))


@contextmanager
def running_server(folder: Path) -> Iterator[Server]:
    command = [*EARSHARE, "serve", "--port", "0", "--data-dir", str(folder / "data")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(next(iter(process.stdout or [])).split()[3], process.pid, folder / "data")
        finally:
            process.terminate()
