"""`earshare web` and `earshare worker` as processes of their own."""

import os
import secrets
import shutil
import signal
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import httpx
import psutil

from tests.end_to_end.server import (
    COMMAND,
    Server,
    clean_environment,
    run_command,
    start_command,
    wait_for,
)
from tests.end_to_end.services import free_port

MANAGE = Path(__file__).parents[2] / "manage.py"


class Cluster(Server):
    """With PostgreSQL each process has its own data folder, as if on its own machine."""

    def __init__(self, folder, settings, command=COMMAND):
        self.folder, self.command, self.processes = Path(folder), command, {}
        self.folder.mkdir(parents=True, exist_ok=True)
        self.bind = f"127.0.0.1:{free_port()}"
        self.url, self.log = f"http://{self.bind}", self.folder / "all.log"
        self.settings = {
            "EARSHARE_MASTER_KEY": secrets.token_hex(32),
            "EARSHARE_SITE_URL": self.url,
            "EARSHARE_LEASE_SECONDS": "4",
            "EARSHARE_LOG_LEVEL": "info",
            "EARSHARE_LOG_FORMAT": "json",
        } | settings
        self.database = self.settings.get("EARSHARE_DATABASE_URL")
        self._postgresql = None  # kept open, since tests poll and each connection is a process

    def environment(self, name):
        own = self.folder / (name if self.database else "data")
        return clean_environment(**{"EARSHARE_DATA_DIR": str(own)} | self.settings)

    def start(self, name, *arguments, **options):
        arguments = arguments or (("web", "--bind", self.bind) if name == "web" else ("worker",))
        with self.log.open("a") as log:
            self.processes[name] = start_command(
                self.command,
                arguments,
                env=self.environment(name),
                cwd=self.folder,
                stdout=log,
                stderr=log,
                **options,
            )

    def up(self, *names):
        for name in names:
            self.start(name)
        self.wait_until_ready()
        return self

    def wait_until_ready(self):
        def ready():
            assert all(p.poll() is None for p in self.processes.values()), self.log.read_text()
            with suppress(httpx.TransportError):
                if probe.get(f"http://{self.bind}/health").is_success:
                    named = {name.rpartition(":")[2] for name in self.column("name", "jobs_worker")}
                    return named >= {str(p.pid) for n, p in self.processes.items() if n != "web"}
            return False

        with httpx.Client(trust_env=False) as probe:
            wait_for(ready, 300)

    def signal(self, name, number):
        os.killpg(self.processes[name].pid, number)

    def kill(self, *names):
        for name in names:
            with suppress(psutil.Error, KeyError):
                own = psutil.Process(self.processes[name].pid).environ()
                shutil.rmtree(own["PROMETHEUS_MULTIPROC_DIR"], ignore_errors=True)
            with suppress(ProcessLookupError):
                self.signal(name, signal.SIGKILL)
            self.processes.pop(name).wait()

    def stop(self):
        self.kill(*list(self.processes))
        if self._postgresql:
            self._postgresql.close()

    def _call(self, command, *arguments):
        environment = self.environment("operator")
        return run_command(command, arguments, 300, env=environment, cwd=self.folder)

    def operate(self, *arguments):
        return self._call(self.command, *arguments)

    def shell(self, code):
        ran = self._call([COMMAND[0], MANAGE], "shell", "--verbosity", 0, "--command", code)
        assert ran.status == 0, ran.err
        return ran.out.strip()

    def add_user(self, name, *options):
        ran = self.operate("adduser", name, *options, "--json")
        assert ran.status == 0, ran.err
        return ran.json["token"]

    def column(self, what, source):
        query = f"SELECT {what} FROM {source}"
        if self.database:
            import psycopg

            if not self._postgresql or self._postgresql.closed:
                self._postgresql = psycopg.connect(self.database, autocommit=True)
            return [row[0] for row in self._postgresql.execute(query)]
        with closing(sqlite3.connect(self.folder / "data/earshare.sqlite3", timeout=30)) as link:
            return [row[0] for row in link.execute(query)]

    def count(self, source):
        return self.column("count(*)", source)[0]

    def assert_sound(self):
        """No job is stuck, and all that is stored reads back."""
        wait_for(lambda: not self.count("jobs_job"), 120)
        ran = self.operate("verify")
        assert ran.status == 0, ran.err
