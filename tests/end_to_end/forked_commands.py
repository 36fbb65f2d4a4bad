"""Starts `earshare` commands by forking a process that has already imported their libraries.

Imports take about five seconds of each start, and the tests start hundreds of commands. A forked
command is still a process of its own, with its own environment, signals and exit status. It
imports `repository` itself, since that reads the environment. Installed copies start cold.
"""

import atexit
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

PRELOADED = """
    analytics.pipelines.registry collectors.client ingest.study.validation policies.release
    policies.privacy.mechanism
    celery.app.base celery.bin.celery django.core.management.commands.migrate django.db.models
    django.forms django.template django.urls django.views.generic gunicorn.app.wsgiapp
    pycountry requests rich.console typer yaml
""".split()  # noqa: SIM905
PRELOADED_FOR_CLUSTERS = ("boto3", "psycopg", "redis")  # from the extra dev
_sending = threading.Lock()


class ForkedCommand:
    """The part of `subprocess.Popen` that the tests use. It leads a process group of its own."""

    def __init__(self, arguments, *, env, cwd, stdout, stderr, link=None):
        self.args, self.returncode = list(map(str, arguments)), None
        request = json.dumps({"arguments": self.args, "env": env, "cwd": str(cwd)}).encode()
        ours, theirs = socket.socketpair()
        with theirs, _sending:
            descriptors = [theirs.fileno(), stdout.fileno(), stderr.fileno()]
            socket.send_fds(link or _server(), [b"."], descriptors)
        ours.sendall(request + b"\n")
        with ours:
            self._replies = ours.makefile("rb", buffering=0)
        self.pid = int(self._replies.readline())

    def _has_ended(self, timeout):
        if self.returncode is None and select.select([self._replies], [], [], timeout)[0]:
            with self._replies:
                self.returncode = int(self._replies.readline())
        return self.returncode is not None

    def poll(self):
        self._has_ended(0)
        return self.returncode

    def wait(self, timeout=None):
        if not self._has_ended(timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def write_shell_command(path):
    """Write an `earshare` that forks in the same way. Return the descriptor that it needs."""
    link = _server().fileno()
    path.write_text(f"""#!{sys.executable}
import os, runpy, socket, sys
start = runpy.run_path({__file__!r})["ForkedCommand"]
given = dict(env=dict(os.environ), cwd=os.getcwd(), stdout=sys.stdout, stderr=sys.stderr)
sys.exit(start(sys.argv[1:], link=socket.socket(fileno={link}), **given).wait())
""")
    path.chmod(0o700)
    return link


@cache
def _server():
    ours, theirs = socket.socketpair()
    own = ("EARSHARE_", "DJANGO_")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(own)}
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__)],
            stdin=theirs,
            env=environment | {"OPENBLAS_NUM_THREADS": "1"},  # as the server sets for its programs
        )
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


def _serve():
    """Fork for each request. Only in a command's own process does this return."""
    gc.disable()
    for name in PRELOADED:
        importlib.import_module(name)
    for name in filter(find_spec, PRELOADED_FOR_CLUSTERS):
        importlib.import_module(name)
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()
    control = socket.socket(fileno=os.dup(0))
    while descriptors := socket.recv_fds(control, 1, 3)[1]:
        if not os.fork():
            control.close()
            return _fork_command(*descriptors)
        for descriptor in descriptors:
            os.close(descriptor)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    os._exit(0)


def _fork_command(link, stdout, stderr):
    """The parent stays to report the command's id, and then its exit status."""
    with socket.socket(fileno=link) as test, test.makefile("rb") as requests:
        request = json.loads(requests.readline())
        if pid := os.fork():
            try:
                os.setpgid(pid, pid)
                test.sendall(b"%d\n" % pid)
                test.sendall(b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
            finally:
                os._exit(0)
    os.setpgid(0, 0)
    for standard, descriptor in enumerate([os.open(os.devnull, os.O_RDONLY), stdout, stderr]):
        os.dup2(descriptor, standard)
        os.close(descriptor)
    os.chdir(request["cwd"])
    return ["repository.cli", *request["arguments"]], request["env"]


def _run_module(arguments, environment):
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = arguments
    runpy.run_module(arguments[0], run_name="__main__", alter_sys=True)
    sys.exit()


def _exec_in_place(_, arguments, environment):
    """Stand in for `os.execve`, by which `web` and `worker` become gunicorn and Celery."""
    from django.db import connections

    assert arguments[:3] == [sys.executable, "-P", "-m"], arguments
    connections.close_all()
    _run_module(arguments[3:], dict(environment))


if __name__ == "__main__":
    command = _serve()
    os.execve = _exec_in_place
    _run_module(*command)
