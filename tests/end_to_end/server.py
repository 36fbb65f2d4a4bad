"""A real `earshare serve`, and the command line pointed at it."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from tests.conftest import Ran
from tests.end_to_end.forked_commands import ForkedCommand

COMMAND = (sys.executable, "-m", "repository.cli")


def clean_environment(**more):
    own = ("EARSHARE_", "DJANGO_", "PYTHONPATH")
    return {name: value for name, value in os.environ.items() if not name.startswith(own)} | more


def start_command(command, arguments, **options):
    """Start it in its own process group. This checkout's command is forked, for speed."""
    if command == COMMAND:
        return ForkedCommand(arguments, **options)
    words = [*command, *map(str, arguments)]
    return subprocess.Popen(words, stdin=subprocess.DEVNULL, process_group=0, **options)


def run_command(command, arguments, timeout_s=600, **options):
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = start_command(command, arguments, stdout=out, stderr=err, **options)
        try:
            status = process.wait(timeout_s)
        finally:
            process.kill()
        out.seek(0)
        err.seek(0)
        return Ran(status, out.read(), err.read())


class Server:
    def __init__(self, folder, *options, command=COMMAND, environment=()):
        self.folder, self.command = Path(folder), command
        self.data_dir, self.log = self.folder / "data", self.folder / "server.log"
        (self.folder / "tmp").mkdir(parents=True, exist_ok=True)
        with self.log.open("w") as log:
            self.process = start_command(
                command,
                ["serve", "--data-dir", self.data_dir, "--port", "0", *options],
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=clean_environment(TMPDIR=str(self.folder / "tmp"), **dict(environment)),
            )
        try:
            self.url = wait_for(self._address, 600)
        except BaseException:
            self.stop()
            raise

    def _address(self):
        assert self.process.poll() is None, self.log.read_text()
        found = re.search(r"EarShare is at (\S+)", self.log.read_text())
        return found and found[1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(30)

    def run(self, token, *arguments):
        environment = clean_environment(EARSHARE_URL=self.url, XDG_CONFIG_HOME=str(self.folder))
        environment |= {"EARSHARE_TOKEN": token} if token else {}
        return run_command(self.command, arguments, env=environment, cwd=self.folder)

    def json(self, token, *arguments):
        ran = self.run(token, *arguments, "--json")
        assert ran.status == 0, ran.err
        return ran.json

    def files_on_disk(self):
        """Read every file. The worker removes some meanwhile, such as a finished upload's."""
        found = {}
        for path in self.folder.rglob("*"):
            with suppress(FileNotFoundError):
                if path.is_file():
                    found[path] = path.read_bytes()
        return found

    def add_user(self, name, *options):
        return self.json(None, "adduser", name, *options, "--data-dir", self.data_dir)["token"]


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.05)
    return result
