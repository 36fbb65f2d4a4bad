"""From a device to a checkout."""

import socket
import threading
from contextlib import closing, suppress

import numpy as np
import pytest

from analytics.pipelines.registry import find_pipeline
from collectors.connection import Connection
from collectors.recorder import background_upload
from ingest.hdf5 import read_recording
from ingest.input_limits import Limits
from ingest.stream_kinds import DEGREE, GRAVITY
from ingest.study.folder_or_zip import open_study
from ingest.study.validation import load_plan, read_episodes
from tests.collectors.virtual.esense import VirtualEsense
from tests.collectors.virtual_session import record_from
from tests.end_to_end.server import wait_for

WHO = ("--participant", "P01", "--consent", "share")


def test_a_real_walk_comes_back_as_it_was_recorded(real_data, server, tokens, tmp_path):
    with open_study(real_data / "esense-steps", Limits()) as files:
        episodes = read_episodes(files, *load_plan(files), Limits())
        walk = next(e.recording.loaded() for e in episodes if e.plan.label == "walking")
    acc_g, gyro_deg_s = walk.stream("acc").values / GRAVITY, walk.stream("gyro").values / DEGREE
    earbud = VirtualEsense(signal=lambda k: (acc_g[k], gyro_deg_s[k]) if k < len(acc_g) else None)
    record_from(tmp_path / "walk", [earbud], seconds=walk.duration_s + 1, label="walking")

    slug = server.json(tokens["contributor"], "upload", tmp_path / "walk", "--publish")["study"]
    out = tmp_path / "out"
    got = server.json(tokens["verified"], "checkout", slug, "-o", out, "--accept-terms")
    assert got == {"levels": {"motion": "full"}, "episodes": 1}
    back = read_recording(next(out.glob("*.h5")))
    assert np.abs(back.stream("acc").values / GRAVITY - acc_g).max() <= 1 / 8192
    assert np.abs(back.stream("gyro").values / DEGREE - gyro_deg_s).max() <= 1 / 65.5
    assert [span.label for span in back.spans] == ["walking"]
    steps = find_pipeline("steps")
    assert steps.analyze(back).measures["steps"] == steps.analyze(walk).measures["steps"] > 25


@pytest.mark.slow
def test_each_episode_is_uploaded_reduced_while_the_recording_goes_on(server, tokens, tmp_path):
    devices = ("--device", "simulated", "--device", "simulated-mic")
    options = ("--seconds", 9, "--episode-seconds", 3, "--upload", "--reduce")
    ran = server.run(
        tokens["contributor"], "record", tmp_path / "s", *devices, *WHO, *options, "--json"
    )
    assert ran.err.index("Uploaded to the draft") < ran.err.rindex("Saved"), ran.err
    with closing(Connection(server.url, tokens["contributor"])) as connection:
        report = connection.json("GET", f"studies/{ran.json['study']}/report/")
    assert (report["status"], len(report["episodes"])) == ("ready", 3)
    assert max(s["rate_hz"] for episode in report["episodes"] for s in episode["streams"]) == 100


@pytest.mark.slow
def test_an_upload_waits_for_the_network(server, tokens, earshare, tmp_path, monkeypatch):
    """The port is ours and refuses connections, until it starts to pass them to the server."""
    monkeypatch.setattr(background_upload, "RETRY_EVERY_S", 0.2)
    monkeypatch.setattr(background_upload, "_FINAL_RETRY_PAUSES_S", (0.1,))
    with socket.socket() as gate:
        gate.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{gate.getsockname()[1]}"
        monkeypatch.setenv("EARSHARE_URL", url)
        monkeypatch.setenv("EARSHARE_TOKEN", tokens["contributor"])
        ran = earshare(
            "record", tmp_path / "s", "--device", "simulated", *WHO, "--seconds", 1, "--upload"
        )
        assert (ran.status, "The recording is saved" in ran.err) == (1, True)

        notes = []
        sender = background_upload.BackgroundUploader(
            Connection(url, tokens["contributor"]), tmp_path / "s", notes.append
        )
        sender.send()
        wait_for(lambda: notes)
        gate.listen()
        threading.Thread(target=relay, args=(gate, server.url), daemon=True).start()
        wait_for(lambda: len(notes) == 2)
        assert sender.close().episodes == 1
        gate.shutdown(socket.SHUT_RDWR)
    assert [note.split()[0] for note in notes] == ["Not", "Uploaded"]


def relay(gate, url):
    def pump(source, target):
        with suppress(OSError), source:
            while data := source.recv(1 << 16):
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    with suppress(OSError):
        for _ in range(100):
            near, far = (
                gate.accept()[0],
                socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))),
            )
            for ends in ((near, far), (far, near)):
                threading.Thread(target=pump, args=ends, daemon=True).start()
