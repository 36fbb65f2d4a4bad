"""Journals written with a known truth, and what the recorder makes of them."""

import struct

import numpy as np
import pytest

from collectors.devices import microphone
from collectors.devices.esense import packets as esense
from collectors.devices.openearable import packets as openearable
from collectors.devices.openearable.sensor_schemes import Component, Scheme
from collectors.devices.packet_types import Setup, Timing
from collectors.recorder import stream_builder
from collectors.recorder.journal import Header, Journal, JournalReader
from collectors.recorder.journal_to_recording import assemble
from collectors.recorder.packet_timing import TIMING_METHODS, PacketTime
from ingest.errors import InputError
from ingest.hdf5 import read_recording, write_recording

EPOCH_S = 1.8e9


def write(path, setup, packets):
    """Each packet is an arrival time, its bytes and maybe a channel."""
    journal = Journal(path, Header("P", "share", EPOCH_S, 1))
    journal.setup(0, 1, setup)
    for arrival_s, data, *channel in packets:
        journal.packet(0, 1, sum(channel), EPOCH_S + arrival_s, data)
    journal.close()
    journal.wait()
    return path


def read(path):
    reader = JournalReader(path)
    with assemble(reader, reader.header()) as assembled:
        write_recording(assembled.recording, path.with_suffix(".h5"))
    recording = read_recording(path.with_suffix(".h5"))
    return recording.shifted(recording.start_ns / 1e9 - EPOCH_S), assembled


def imu(number):
    return esense.encode_imu(esense.Imu(number % 256, (number % 30_000, 0, 0), (0, 0, 8192)))


def earbud(rate_hz):
    return esense.describe(esense.Config(4, 500, 20, 20), rate_hz, "")


def arrivals(taken_s, rng, interval_s=0.03, stalls=()):
    """At the next connection event, a little late, and held up by any stall."""
    at_s = np.ceil((taken_s + 0.002) / interval_s) * interval_s
    at_s += rng.exponential(0.003, len(at_s)) + interval_s * (rng.random(len(at_s)) < 0.05)
    for start_s, length_s in stalls:
        at_s[(at_s >= start_s) & (at_s < start_s + length_s)] = start_s + length_s
    return np.maximum.accumulate(at_s)


def check_esense(tmp_path, rate_hz, taken_s, kept, at_s, within_s=0.02):
    numbers = np.flatnonzero(kept)
    packets = zip(at_s[kept].tolist(), map(imu, numbers.tolist()), strict=True)
    recording, assembled = read(write(tmp_path / "j", earbud(rate_hz), packets))
    (report,) = assembled.connections
    assert report.samples["imu"] == len(numbers)
    assert report.lost["imu"] == numbers[-1] - numbers[0] + 1 - len(numbers)
    errors_s = np.abs(recording.stream("acc").times_s - taken_s[kept])
    assert errors_s.max() < within_s
    return errors_s


@pytest.mark.parametrize("seed", range(12))
def test_loss_stalls_and_a_wrong_clock(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rate_hz = (50, 100, 25)[seed % 3]
    taken_s = np.arange(90 * rate_hz) / (rate_hz * rng.uniform(0.98, 1.02))
    kept = rng.random(len(taken_s)) > 0.05
    for start_s in rng.uniform(0, 85, 3):
        kept[(taken_s > start_s) & (taken_s < start_s + rng.uniform(0.1, 1))] = False
    stalls = [(start_s, rng.uniform(0.1, 1.5)) for start_s in rng.uniform(0, 85, 6)]
    check_esense(
        tmp_path, rate_hz, taken_s, kept, arrivals(taken_s, rng, rng.uniform(0.015, 0.045), stalls)
    )


@pytest.mark.parametrize("lost", [254, 255, 256, 257, 300, 512, 700])
@pytest.mark.parametrize("true_hz", [101, 72])
def test_a_loss_that_the_index_cannot_show_is_counted(tmp_path, lost, true_hz):
    taken_s = np.arange(4000) / true_hz
    kept = ~np.isin(np.arange(4000), np.arange(1500, 1500 + lost))
    check_esense(tmp_path, 100, taken_s, kept, arrivals(taken_s, np.random.default_rng(0)))


@pytest.mark.parametrize("stall", [(0, 4), (20, 2.56), (20, 7), (33.5, 7)])
def test_a_long_stall_is_not_taken_for_a_loss(tmp_path, stall):
    taken_s = np.arange(4000) / 99
    at_s = arrivals(taken_s, np.random.default_rng(0), stalls=[stall])
    # A connection that ends in a stall has nothing after it to show where the clock stood.
    within_s = 0.02 if sum(stall) < taken_s[-1] else 0.15
    check_esense(tmp_path, 100, taken_s, np.ones(4000, bool), at_s, within_s)


def test_a_full_buffer_is_placed_before_the_loss_that_followed_it(tmp_path):
    taken_s = np.arange(4000) / 100.5
    kept = ~np.isin(np.arange(4000), np.arange(1520, 1920))
    at_s = arrivals(taken_s, np.random.default_rng(0), stalls=[(taken_s[1500], 420 / 100.5)])
    check_esense(tmp_path, 100, taken_s, kept, at_s)


def test_a_wandering_clock_is_followed(tmp_path):
    numbers = np.arange(30_000)
    taken_s = numbers / 50 + 0.15 * np.sin(numbers / 4000)
    kept = np.ones(len(numbers), bool)
    check_esense(tmp_path, 50, taken_s, kept, arrivals(taken_s, np.random.default_rng(0)))


def test_a_sudden_change_of_rate_is_wrong_only_around_it(tmp_path):
    taken_s = np.cumsum(np.repeat([1 / 98, 1 / 75, 1 / 98], 3000))
    kept = np.ones(len(taken_s), bool)
    at_s = arrivals(taken_s, np.random.default_rng(0))
    errors_s = check_esense(tmp_path, 100, taken_s, kept, at_s, within_s=0.5)
    near = np.abs(taken_s[:, None] - taken_s[[3000, 6000]]).min(axis=1) < 6
    assert errors_s[~near].max() < 0.02


@pytest.mark.parametrize("count", [1, 2, 5, 60, 130])
def test_a_very_short_connection(tmp_path, count):
    taken_s = np.arange(count) / 50.5
    at_s = arrivals(taken_s, np.random.default_rng(0))
    check_esense(tmp_path, 50, taken_s, np.ones(count, bool), at_s, 0.02 if count > 5 else 0.05)


def test_a_repeated_packet_is_stored_once_and_a_damaged_one_is_lost(tmp_path):
    packets = [(n / 50, imu(n)) for n in (0, 1, 1, 2, 3, 4)]
    packets[4] = (0.06, imu(3)[:-1] + b"\x01")
    recording, assembled = read(write(tmp_path / "j", earbud(50), packets))
    (report,) = assembled.connections
    assert (report.samples["imu"], report.lost["imu"], report.repeated, report.unreadable) == (
        4,
        1,
        1,
        1,
    )
    assert recording.stream("gyro").times_s == pytest.approx([0, 0.02, 0.04, 0.08], abs=1e-5)
    assert not assembled.whole


@pytest.mark.parametrize("jump_s", [-3600, -1, 5, 1.7e9])
def test_a_device_clock_that_jumps_does_not_move_the_samples(tmp_path, jump_s):
    sensor = openearable.describe(Scheme(6, "T", (Component("f", "", "", ""),)), 32)
    taken_s = np.arange(1280) / 32
    ticks_us = (4000 + taken_s * 1.0001 + jump_s * (taken_s > 20)) * 1e6
    data = [struct.pack("<BBQf", 6, 4, round(tick), 36.5) for tick in ticks_us]
    packets = zip(arrivals(taken_s, np.random.default_rng(0)), data, strict=True)
    recording, assembled = read(
        write(
            tmp_path / "j",
            Setup(openearable.VERSION_2, Timing.DEVICE, (sensor,)),
            packets,
        )
    )
    assert np.abs(recording.stream("temperature").times_s - taken_s).max() < 0.02
    assert (assembled.connections[0].breaks, assembled.connections[0].lost.total()) == (1, 0)


def sound(true_hz, dropped=()):
    rng = np.random.default_rng(0)
    for block in range(1200):
        if block not in dropped:
            values = np.arange(block * 50, block * 50 + 50, dtype="<f4") / 1e5
            arrival_s = 3 + (block * 50 + 49) / true_hz + rng.exponential(0.005)
            yield arrival_s, values.tobytes(), block - 1 in dropped


@pytest.mark.parametrize("true_hz", [1000, 1000.5])
def test_sound_keeps_to_the_same_clock_with_a_start_and_a_rate(tmp_path, true_hz):
    audio = read(write(tmp_path / "j", microphone.describe(1000, 1, ""), sound(true_hz)))[
        0
    ].streams[0]
    assert audio.stamps_s is None
    assert audio.rate_hz == (1000 if true_hz == 1000 else pytest.approx(true_hz, abs=0.02))
    assert np.abs(audio.times_s - 3 - np.arange(60_000) / true_hz).max() < 0.002


@pytest.mark.parametrize(("most", "streams"), [(stream_builder.MAX_TIMED_FRAMES, 1), (1000, 2)])
def test_sound_that_the_system_dropped_leaves_a_gap(tmp_path, monkeypatch, most, streams):
    monkeypatch.setattr(stream_builder, "MAX_TIMED_FRAMES", most)
    path = write(tmp_path / "j", microphone.describe(1000, 1, ""), sound(1000, range(600, 610)))
    recording, _ = read(path)
    frames = np.concatenate([stream.values[:, 0] for stream in recording.streams]) * 1e5
    times_s = np.concatenate([stream.times_s for stream in recording.streams])
    assert (len(recording.streams), len(frames)) == (streams, 59_500)
    assert np.abs(times_s - 3 - frames / 1000).max() < 0.002


def test_a_journal_cut_anywhere_gives_every_whole_packet(tmp_path):
    whole = write(tmp_path / "j", earbud(50), [(n / 50, imu(n)) for n in range(4)]).read_bytes()
    counts = []
    for length in range(len(whole) + 1):
        (tmp_path / "cut").write_bytes(whole[:length])
        reader = JournalReader(tmp_path / "cut")
        counts.append(sum(1 for _ in reader.records()))
        assert (reader.header() is None, reader.damaged_bytes) == (counts[-1] == 0, 0)
    assert counts == sorted(counts)
    assert counts[-2:] == [5, 6]


def test_damage_costs_only_the_packets_that_it_touches(tmp_path):
    path = write(tmp_path / "j", earbud(50), [(n / 50, imu(n)) for n in range(200)])
    data = bytearray(path.read_bytes())
    data[4000:4060] = bytes(60)
    path.write_bytes(data)
    _, assembled = read(path)
    (report,) = assembled.connections
    assert report.samples["imu"] + report.lost["imu"] == 200
    assert 2 <= report.lost["imu"] <= 3
    assert not assembled.whole

    path.write_bytes(bytes(10) + data[10:])
    with pytest.raises(InputError, match="nobody's consent is on record"):
        JournalReader(path).header()


@pytest.mark.parametrize(("silence_s", "lost"), [(0.5, True), (5, True), (0.5, False), (5, False)])
def test_sound_that_is_lost_unannounced_leaves_a_gap_and_sound_held_up_does_not(silence_s, lost):
    due_s = np.arange(1, 401) * 0.05 + np.random.default_rng(0).uniform(0, 0.03, 400)
    due_s[100:] = due_s[100:] + silence_s if lost else np.maximum(due_s[100:], 5 + silence_s)
    marks = (PacketTime(0, 800, 0, 0, arrival_s) for arrival_s in due_s)
    placed = list(TIMING_METHODS[Timing.FRAMES](marks, microphone.describe(16_000, 1, "")))
    assert len(placed) == 400
    assert [n for n, mark in enumerate(placed) if mark.after_gap] == [100] * lost
