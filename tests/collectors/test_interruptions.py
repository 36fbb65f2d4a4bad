"""The recorder as a real process: killed, out of room, interrupted, and at a terminal."""

import os
import pty
import resource
import select
import signal
import time

import numpy as np
import pytest

from collectors.recorder.journal import EntryType, JournalReader
from ingest.hdf5 import read_recording
from tests.collectors.virtual import microphone
from tests.end_to_end.server import wait_for

WHO = ("--participant", "P01", "--consent", "aggregate")


def journal_with(folder, size):
    return wait_for(
        lambda: next((j for j in folder.rglob("*.journal") if j.stat().st_size > size), None)
    )


def test_a_killed_recorder_is_recovered_at_the_next_start(earshare, start, tmp_path):
    study = tmp_path / "study"
    process = start("record", study, "--device", "simulated", *WHO, "--label", "walking")
    journal_with(study, 4000)
    second = earshare("record", study, "--device", "simulated", *WHO)
    assert (second.status, "Another recorder" in second.err) == (2, True)
    killed_s = time.time()
    process.kill()
    process.wait()
    assert "earshare recover" in earshare("validate", study).err

    other = ("--participant", "P02", "--consent", "share", "--seconds", 0.2, "--json")
    recovered, _ = earshare("record", study, "--device", "simulated", *other).json["episodes"]
    recording = read_recording(recovered["file"])
    assert recording.start_ns / 1e9 + recording.duration_s > killed_s - 1
    assert recovered["connections"][0]["lost"] == {"imu": 0}
    assert recovered["labels"] == ["walking"]
    assert "P01,aggregate" in (study / "participants.csv").read_text()
    assert earshare("validate", study, "--json").json["episodes"] == 2


def test_a_recorder_out_of_room_stops_and_loses_nothing_that_it_wrote(earshare, start, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    study, devices = tmp_path / "study", ("--device", "simulated,rate=100")
    process = start("record", study, *devices, *WHO, "--reduce", preexec_fn=limit)
    said = process.communicate(timeout=60)[1]
    assert (process.returncode, f"earshare recover {study}" in said) == (1, True), said
    journal = journal_with(tmp_path / "study-unreduced", 4999)
    packets = sum(record.entry == EntryType.PACKET for record in JournalReader(journal).records())

    (episode,) = earshare("recover", study, "--json").json["episodes"]
    assert len(read_recording(episode["file"]).stream("acc")) == packets > 80
    assert episode["unreduced"]
    assert earshare("recover", study, "--json").json == {"episodes": []}
    assert earshare("validate", study, "--json").json["valid"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_the_sitting_in_good_order(start, tmp_path, number):
    process = start("record", tmp_path / "study", "--device", "simulated", *WHO)
    journal_with(tmp_path, 2000)
    process.send_signal(number)
    assert process.wait(60) == 0
    assert [len(list(tmp_path.rglob(kind))) for kind in ("*.h5", "*.journal")] == [1, 0]


@pytest.mark.slow
def test_the_live_view_and_its_keys(start, tmp_path):
    near, far = pty.openpty()
    options = ("--device", "simulated,loss=0.2", *WHO, "--labels", "sitting,walking")
    terminal = {"stdin": far, "stderr": far, "env": {"TERM": "xterm", "COLUMNS": "100"}}
    process = start("record", tmp_path / "study", *options, **terminal)

    def press(key, until):
        os.write(near, key)
        screen = bytearray()

        def shown():
            while select.select([near], [], [], 0)[0]:
                screen.extend(os.read(near, 1 << 16))
            return until.encode() in screen

        wait_for(shown)
        return screen.decode(errors="ignore")

    screen = press(b"", "0:00:01")
    for words in ("Signal", "Battery", "m/s^2", " Hz", "%", "1 sitting  2 walking", "█"):
        assert words in screen
    press(b"2", "mwalking")
    press(b"", "0:00:02")
    press(b"n", "Saved")
    press(b"1", "msitting")
    press(b"", "0:00:03")
    press(b"q", "Describe the study")
    assert process.wait(60) == 0
    tables = sorted(tmp_path.glob("study/P01/*.labels.csv"))
    labels = [[row.split(",")[2] for row in table.read_text().split()[1:]] for table in tables]
    assert labels == [["walking"], ["walking", "sitting"]]
    os.close(near)
    os.close(far)


@pytest.mark.slow
def test_a_microphone_through_portaudio(start, tmp_path):
    if not microphone.available():
        pytest.skip("needs libportaudio2, pulseaudio and libasound2-plugins")
    with microphone.virtual_microphone(tmp_path) as environment:
        before_s = time.time()
        options = ("--device", "mic,rate=16000,side=left", *WHO, "--seconds", 3)
        process = start("record", tmp_path / "study", *options, env=environment)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 0, said
    recording = read_recording(next(tmp_path.glob("study/P01/*.h5")))
    audio = recording.named_streams()["audio_left"]
    assert before_s - 1 < recording.start_ns / 1e9 < time.time() - 2
    assert len(audio) > 2 * 16_000
    assert np.abs(np.fft.rfft(audio.values[-16_000:, 0])).argmax() == 440
