import subprocess

import pytest

from tests.end_to_end.server import COMMAND, clean_environment


@pytest.fixture(autouse=True)
def no_adapter(monkeypatch, tmp_path):
    """So that no test reaches this computer's Bluetooth, and with it somebody's earbud."""
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")


@pytest.fixture
def start(tmp_path):
    """Starts the command line as a process of its own."""
    started = []

    def run(*arguments, env=(), **options):
        options = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
        environment = clean_environment(XDG_CONFIG_HOME=str(tmp_path), **dict(env))
        started.append(
            subprocess.Popen([*COMMAND, *map(str, arguments)], env=environment, **options)
        )
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()
