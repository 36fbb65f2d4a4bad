"""Starting, stopping, being killed, and being installed."""

import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import psutil
import pytest

from analytics.simulated_study import SimulatedStudy, write_study
from tests.end_to_end.environments import add_dependencies
from tests.end_to_end.server import COMMAND, Server, clean_environment, run_command, wait_for

ROOT = Path(__file__).parents[2]


def try_to_serve(data_dir, port=0):
    arguments = ["serve", "--data-dir", data_dir, "--port", port]
    ran = run_command(COMMAND, arguments, 60, env=clean_environment(), cwd=data_dir.parent)
    assert ran.status == 2
    return ran.err


@pytest.mark.slow
def test_a_server_guards_its_folder_and_key_and_stops_whole(tmp_path):
    with Server(tmp_path) as server:
        assert httpx.get(f"{server.url}/health").status_code == 200
        study = write_study(tmp_path / "study", SimulatedStudy("Simulated", participants=1), 0)
        server.json(server.add_user("someone"), "upload", study)
        assert "Another server" in try_to_serve(server.data_dir)
        children = psutil.Process(server.process.pid).children(recursive=True)
        assert len(children) >= 4
        assert server.stop() == 0
    wait_for(lambda: not running(children), 10)

    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --port" in try_to_serve(server.data_dir, taken.getsockname()[1])
    key = server.data_dir / "secrets/master.key"
    key.write_text("ab" * 32)
    assert "is not the key" in try_to_serve(server.data_dir)
    key.unlink()
    assert "is missing" in try_to_serve(server.data_dir)
    assert not key.exists()


def running(processes):
    return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.slow
def test_ingest_goes_on_after_everything_is_killed(tmp_path):
    study = write_study(tmp_path / "study", SimulatedStudy("Simulated", participants=40), 0)
    with Server(tmp_path) as server, ThreadPoolExecutor() as pool:
        token = server.add_user("someone")
        children = psutil.Process(server.process.pid).children()
        interrupted = pool.submit(server.run, token, "upload", study)

        def count(state):
            with closing(sqlite3.connect(server.data_dir / "earshare.sqlite3")) as database:
                query = "select count(*) from studies_episode where state = ?"
                return database.execute(query, [state]).fetchone()[0]

        wait_for(lambda: count("done") >= 3)
        server.process.kill()
        for child in children:
            os.killpg(child.pid, signal.SIGKILL)
        assert interrupted.result().status == 1
        assert count("pending") > 0
    shutil.rmtree(server.data_dir / "broker")
    with Server(tmp_path) as server:
        wait_for(lambda: count("done") == 40)
        again = server.run(token, "upload", study, "--publish", "--json")
        assert (again.json["episodes"], "Sent 0 bytes" in again.err) == (40, True)


def check_demo(folder, command, **environment):
    with Server(folder, "--demo", command=command, environment=environment) as server:
        logins = dict(re.findall(r"(?m)^(\w+) +demo-\w+ +\w+ +(es_\S+)$", server.log.read_text()))
        assert set(logins) == {"contributor", "member", "verified", "moderator"}
        assert "Simulated cadence survey" in httpx.get(server.url).text
        for name in ("earshare.css", "icon.svg"):
            assert httpx.get(f"{server.url}/static/{name}").status_code == 200
        studies = server.json(None, "studies")
        assert [study["simulated"] for study in studies] == [True] * 3
        largest = max(studies, key=lambda study: study["participants"])["slug"]
        question = ("--measure", "steps.cadence_spm", "--stat", "mean", "--epsilon", 1)
        answer = server.json(logins["member"], "query", largest, *question)
        assert answer["value"] == pytest.approx(110, abs=25)
        assert answer["interval"][1] - answer["interval"][0] < 15


def call(*command, **options):
    done = subprocess.run(
        command, env=clean_environment(), capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_away_from_the_checkout(tmp_path, source):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "venv", symlinks=True)
    add_dependencies(tmp_path / "venv")
    pip = sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python"
    call(*pip, "install", "--constraint", ROOT / "constraints.txt", requirement)
    check_demo(tmp_path / "elsewhere", [tmp_path / "venv/bin/earshare"])


@pytest.mark.slow
def test_a_fresh_clone_runs_the_demo_with_one_command(tmp_path):
    """Here pip installs every dependency. Python then compiles only what is imported."""
    call("git", "clone", "--quiet", ROOT, tmp_path / "clone")
    check_demo(tmp_path / "elsewhere", [tmp_path / "clone/run"], PIP_COMPILE="0")
