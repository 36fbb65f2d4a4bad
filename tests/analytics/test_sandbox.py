import io
import os
import socket

import numpy as np
import pytest

from analytics.pipelines.steps import PIPELINE
from analytics.sandbox.pipe_protocol import receive_json, send_json
from analytics.sandbox.pipeline_job import measure_participant
from analytics.sandbox.runner import ChildFailed, Sandbox
from analytics.simulation import simulate_walk
from ingest.hdf5 import write_recording
from tests.analytics.probe_job import ACTIONS


@pytest.fixture(scope="module", params=[False, True], ids=["pipeline", "parser"])
def sandbox(request):
    os.environ["EARSHARE_TEST_SECRET"] = "set by the test"
    made = Sandbox("tests.analytics.probe_job", memory_bytes=1 << 30, threads=request.param)
    made.threads = request.param
    confined = made.confined
    del os.environ["EARSHARE_TEST_SECRET"]
    if not confined:
        pytest.skip("this system has no Landlock or no libseccomp")
    yield made
    made.close()


def attempt(sandbox, action, target=None, timeout_s=30):
    with sandbox.run(timeout_s=timeout_s) as pipes:
        send_json(pipes.to_child, [action, target])
        answer = receive_json(pipes.from_child)
    return answer  # noqa: RET504


@pytest.mark.parametrize("action", ["read", "list", "write", "create", "chmod", "utime", "rename"])
def test_files_are_out_of_reach(sandbox, tmp_path, action):
    file = tmp_path / "secret"
    file.write_text("secret")
    before = file.stat()
    assert attempt(sandbox, action, str(file)) == {"denied": "PermissionError"}
    assert (file.stat(), list(tmp_path.iterdir())) == (before, [file])
    ACTIONS[action](str(file))  # outside the sandbox the same action works


def test_there_is_no_network(sandbox):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        assert "denied" in attempt(sandbox, "connect", listener.getsockname()[1])
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize("action", ["fork", "signal", "inspect"])
def test_other_processes_are_out_of_reach(sandbox, action):
    assert attempt(sandbox, action, os.getpid()) == {"denied": "PermissionError"}


def test_only_a_parser_may_start_threads(sandbox):
    assert ("result" in attempt(sandbox, "thread")) == sandbox.threads


def test_a_child_inherits_no_settings_and_nothing_from_the_run_before(sandbox):
    assert not [name for name in attempt(sandbox, "environment")["result"] if "EARSHARE" in name]
    assert "django" not in attempt(sandbox, "modules")["result"]
    assert [attempt(sandbox, "mark")["result"] for _ in range(2)] == [1, 1]


@pytest.mark.parametrize(
    ("action", "target", "timeout_s", "cause"),
    [
        ("allocate", 2 << 30, 30, "out of memory"),
        ("sleep", 60, 0.3, "out of time"),
        ("crash", 0, 30, "crashed"),
    ],
)
def test_a_failed_run_costs_only_itself(sandbox, action, target, timeout_s, cause):
    with pytest.raises(ChildFailed, match=cause):
        attempt(sandbox, action, target, timeout_s)
    assert attempt(sandbox, "allocate", 10) == {"result": 10}


def test_a_run_that_ends_just_at_its_deadline_does_not_stop_the_helper(sandbox):
    attempt(sandbox, "mark")
    helper, timeout_s = sandbox._helper, 0.02
    for _ in range(150):  # the deadline hunts for the moment at which the run ends
        try:
            attempt(sandbox, "mark", timeout_s=timeout_s)
            timeout_s *= 0.97
        except ChildFailed:
            timeout_s *= 1.03
    assert sandbox._helper is helper


def test_a_pipeline_gives_the_same_measures_inside_as_outside():
    recordings = [simulate_walk(np.random.default_rng(n), 20, 90 + n).recording for n in (0, 40)]
    files = [io.BytesIO() for _ in recordings]
    for recording, file in zip(recordings, files, strict=True):
        write_recording(recording, file)
    inside = measure_participant(PIPELINE, [[file.getvalue()] for file in files])
    assert inside == PIPELINE.measure_participant(recordings)
    with pytest.raises(ChildFailed):
        measure_participant(PIPELINE, [[b"not HDF5"]])
