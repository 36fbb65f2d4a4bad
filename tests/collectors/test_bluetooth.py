"""Each driver against its virtual peripheral."""

import asyncio
from collections import Counter

import numpy as np
import pytest

from benchmarks.accelerated_clock import run_accelerated
from collectors.devices import registry
from collectors.devices.interface import DeviceError
from collectors.recorder.protocol_file import Step
from collectors.recorder.study_folder import StudyFolder
from ingest.errors import InputError
from ingest.formats.registry import read_file
from ingest.stream_kinds import DEGREE, GRAVITY
from tests.collectors.virtual.esense import VirtualEsense
from tests.collectors.virtual.link import Air
from tests.collectors.virtual.openearable import VirtualOpenEarable1, VirtualOpenEarable2
from tests.collectors.virtual.standard import VirtualVitals
from tests.collectors.virtual_session import radio_on, record_from


def delivered(taken):
    return [sample for sample in taken if sample.delivered]


def assert_stored(earbud, acc, gyro):
    """Each delivered sample once, in order and in its true units. Returns the worst time error."""
    sent = delivered(earbud.taken)
    assert acc.values / GRAVITY == pytest.approx(np.array([s.acc_g for s in sent]), abs=1e-5)
    assert gyro.values / DEGREE == pytest.approx(np.array([s.gyro_deg_s for s in sent]), abs=1e-3)
    return np.abs(acc.times_s - [sample.time_s for sample in sent]).max()


def test_a_scan_lists_what_it_can_record(monkeypatch):
    monkeypatch.setattr(registry.microphone, "list_microphones", list)

    async def scan():
        async with Air() as air:
            for device in (
                VirtualEsense(),
                VirtualOpenEarable2("OpenEarable-1A2B"),
                VirtualVitals(name="Strap"),
            ):
                await air.add(device)
            return await registry.scan(radio_on(air), 3)

    found = {each.device: each.kind for each in run_accelerated(scan()).devices if each.address}
    assert found == {"eSense-0332": "esense", "OpenEarable-1A2B": "openearable", "Strap": "vitals"}


@pytest.mark.parametrize("obeys", [True, False])
def test_esense_is_scaled_by_the_ranges_that_it_reports(tmp_path, obeys):
    earbud = VirtualEsense(accepts_config=obeys)
    recorded = record_from(tmp_path, [earbud], "esense,acc=16,gyro=250,rate=100", seconds=5)
    streams = recorded.streams()
    assert assert_stored(earbud, streams["acc"], streams["gyro"]) < 0.02
    assert streams["acc"].rate_hz == pytest.approx(100, rel=0.005)
    assert recorded.connections[0].settings["acc_range_g"] == ("16" if obeys else "4")
    assert any("kept its own settings" in note for note in recorded.notes) != obeys
    assert recorded.session.channels[0].monitor.battery.endswith(" V")
    assert not earbud.sampling


@pytest.mark.parametrize(
    ("rate_hz", "clock_error"), [(50, 0.01), pytest.param(100, -0.01, marks=pytest.mark.slow)]
)
def test_esense_through_loss_bursts_drift_and_a_disconnect(tmp_path, rate_hz, clock_error):
    chance = np.random.default_rng(rate_hz).random(20_000)
    earbud = VirtualEsense(
        clock_error=clock_error,
        lose=lambda k: chance[k] < 0.05 or 700 <= k < 730 or 1000 <= k < 1300,
        repeat=lambda k: k % 97 == 0,
        corrupt=lambda k: k % 501 == 500,
        stalls=[(5, 0.6), (33, 1.5), (60, 0.3)],
    )

    async def drop(session):
        await asyncio.sleep(40)
        await earbud.drop(away_s=12)

    recorded = record_from(tmp_path, [earbud], f"esense,rate={rate_hz}", seconds=80, meanwhile=drop)
    streams = recorded.streams()
    worst_s = assert_stored(earbud, streams["acc"], streams["gyro"])
    print(f"worst time error: {worst_s * 1000:.1f} ms")
    assert worst_s < 0.02
    truth = []
    for number in sorted({sample.connection for sample in delivered(earbud.taken)}):
        own = [sample.k for sample in delivered(earbud.taken) if sample.connection == number]
        truth.append((len(own), own[-1] - own[0] + 1 - len(own)))
    assert [(c.samples["imu"], c.lost["imu"]) for c in recorded.connections] == truth
    assert len(truth) == 2
    assert min(count for count, _ in truth) > 256
    assert np.diff(streams["acc"].times_s).max() > 12
    assert (earbud.subscriptions, earbud.sampling) == ([1, 1], False)
    assert recorded.episodes[0].kept_packets.exists()


def test_a_link_that_falls_silent_is_made_anew(tmp_path):
    earbud = VirtualEsense(lose=lambda k: 100 <= k < 560)
    recorded = record_from(tmp_path, [earbud], seconds=20)
    assert (len(recorded.connections), earbud.subscriptions) == (2, [1, 1])
    assert any("it sends nothing" in note for note in recorded.notes)


def test_two_ears_and_a_reference_share_a_clock_and_a_loss_of_one_spares_the_others(tmp_path):
    left, right = VirtualEsense("eSense-0001", clock_error=0.01), VirtualEsense("eSense-0002")
    names = ("eSense-0001,side=left", "eSense-0002,side=right", "earconnect")

    async def drop(session):
        await asyncio.sleep(5)
        await right.drop(away_s=1000)

    devices = [left, right, VirtualVitals(automatic=True)]
    recorded = record_from(tmp_path, devices, *names, seconds=20, meanwhile=drop)
    streams = recorded.streams()
    assert {"acc_left", "acc_right", "heart_rate", "temperature"} <= streams.keys()
    for side, earbud in (("left", left), ("right", right)):
        acc = streams[f"acc_{side}"]
        taken_s = [sample.time_s for sample in delivered(earbud.taken)][-len(acc) :]
        assert np.abs(acc.times_s - taken_s).max() < 0.02
    assert streams["acc_left"].end_s - streams["acc_right"].end_s == pytest.approx(15, abs=0.3)
    assert any("may still be sampling" in note for note in recorded.notes)


def test_episodes_divide_the_samples_and_the_labels(tmp_path):
    earbud = VirtualEsense()
    steps = (Step(3, "sit"), Step(4, "walk"), Step(2))
    recorded = record_from(tmp_path, [earbud], steps=steps, episode_s=5)
    assert [episode.labels for episode in recorded.episodes] == [("sit", "walk"), ("walk",)]
    stored = np.vstack([recorded.streams(number)["acc"].values for number in range(2)]) / GRAVITY
    assert stored == pytest.approx(np.array([s.acc_g for s in delivered(earbud.taken)]), abs=1e-5)


@pytest.mark.parametrize("make", [VirtualEsense, VirtualOpenEarable1, VirtualOpenEarable2])
def test_the_button_moves_through_the_labels(tmp_path, make):
    earbud = make()

    async def press(session):
        for _ in range(3):
            await asyncio.sleep(1)
            await earbud.press()

    record_from(tmp_path, [earbud], seconds=5, choices=("nod", "shake"), meanwhile=press)
    rows = [row.split(",") for row in next(tmp_path.glob("P1/*.csv")).read_text().split()[1:]]
    assert [label for *_, label in rows] == ["nod", "shake"]
    assert (float(rows[0][0]), rows[0][1]) == (pytest.approx(1, abs=0.2), rows[1][0])


def assert_sensor(taken, times_s, values, factors, within_s=0.02):
    sent = delivered(taken)
    assert values == pytest.approx(np.array([s.values for s in sent]) * factors, rel=1e-6)
    assert np.abs(times_s - [sample.time_s for sample in sent]).max() < within_s


def assert_imu(earbud, streams, gyro_factor=1, **options):
    values = np.hstack([streams[name].values for name in ("acc", "gyro", "mag")])
    factors = np.repeat([1, gyro_factor * DEGREE, 1], 3)
    assert_sensor(earbud.taken[0], streams["acc"].times_s, values, factors, **options)
    assert np.linalg.norm(streams["acc"].values, axis=1).mean() == pytest.approx(GRAVITY, rel=0.2)


def test_openearable_1(tmp_path):
    earbud = VirtualOpenEarable1()
    recorded = record_from(tmp_path, [earbud], "openearable,imu=30,pressure=10", seconds=5)
    streams = recorded.streams()
    assert_imu(earbud, streams, gyro_factor=8)
    values = np.hstack([streams["temperature"].values, streams["pressure"].values])
    assert_sensor(earbud.taken[1], streams["pressure"].times_s, values, 1)
    assert 80_000 < streams["pressure"].values.mean() < 110_000
    assert (recorded.connections[0].driver, earbud.sampling) == ("openearable-1", False)
    with pytest.raises(InputError, match=r"imu is '50'. Make it a number from 0.001 to 30"):
        record_from(tmp_path, [VirtualOpenEarable1()], "openearable,imu=50,pressure=on", seconds=1)


@pytest.mark.parametrize("firmware", ["2.2.3", "2.1.5"])
def test_openearable_2(tmp_path, firmware):
    earbud = VirtualOpenEarable2(
        firmware=firmware, clock_error=1e-4, lose=lambda sensor, k: sensor == 0 and k % 20 == 9
    )
    recorded = record_from(
        tmp_path, [earbud], "openearable,imu=100,ppg=84,skin=8,bone=400", seconds=4
    )
    streams, (report,) = recorded.streams(), recorded.connections
    assert_imu(earbud, streams)
    for number, name, factor in (
        (4, "ppg", 1),
        (6, "temperature", 1),
        (7, "acc_bone", GRAVITY / 16384),
    ):
        assert_sensor(earbud.taken[number], streams[name].times_s, streams[name].values, factor)
    assert streams["ppg"].channels == ("red", "ir", "green", "ambient")
    assert +report.lost == Counter(imu=(delivered(earbud.taken[0])[-1].k + 11) // 20)
    assert report.settings["firmware"] == firmware
    assert bool(earbud.offset_us) == (firmware == "2.2.3")
    assert not earbud.sampling


def test_openearable_2_is_stopped_and_set_again_after_a_disconnect(tmp_path):
    earbud = VirtualOpenEarable2()

    async def drop(session):
        await asyncio.sleep(3)
        await earbud.drop(away_s=2)

    recorded = record_from(tmp_path, [earbud], seconds=12, meanwhile=drop)
    assert_imu(earbud, recorded.streams())
    assert (earbud.subscriptions, earbud.sampling) == ([1, 1], False)


def test_reducing_slows_the_bone_sensor_and_leaves_the_imu(tmp_path):
    StudyFolder(tmp_path / "s").start_reducing()
    recorded = record_from(
        tmp_path / "s", [VirtualOpenEarable2()], "openearable,imu=100,bone=800", seconds=2
    )
    rates_hz = {name: round(stream.rate_hz) for name, stream in recorded.streams().items()}
    assert rates_hz == {"acc": 100, "gyro": 100, "mag": 100, "acc_bone": 50}


def test_heart_rate_and_temperature(tmp_path):
    strap = VirtualVitals(automatic=False)

    async def send(session):
        for heart, warmth in (
            ("16 48 00 04 00 03", "04 65 0E 00 FE 03"),
            ("04 50", "00 FF FF 7F 00"),
        ):
            await asyncio.sleep(2)
            await strap.send_heart_rate(bytes.fromhex(heart))
            await strap.send_temperature(bytes.fromhex(warmth))

    recorded = record_from(tmp_path, [strap], seconds=6, meanwhile=send)
    streams = recorded.streams()
    np.testing.assert_equal(streams["heart_rate"].values[:, 0], [72, np.nan])
    np.testing.assert_equal(streams["temperature"].values[:, 0], [36.85, np.nan])
    assert np.diff(streams["heart_rate"].times_s) == pytest.approx([2], abs=0.2)
    (intervals,) = read_file(recorded.episodes[0].path).recording.unknown
    assert (intervals.name, intervals.unit, list(intervals.values)) == (
        "rr_interval",
        "s",
        [1, 0.75],
    )
    assert recorded.session.channels[0].monitor.battery.endswith("%")


@pytest.mark.parametrize(
    ("names", "air", "error", "words"),
    [
        (["eSense-9999"], {}, DeviceError, "not found.*in range: .*eSense-0001"),
        (["eSense-0001", "eSense-9999"], {}, DeviceError, "eSense-9999 was not found"),
        (["esense"], {}, InputError, "could be eSense-000. at .*Give one name"),
        (["openearable,imu=400"], {}, InputError, "can carry: 25, 50, 100"),
        (["openearable,ekg=on"], {}, InputError, "no setting 'ekg'"),
        (["openearable"], {"mtu": 23}, DeviceError, "MTU of 51"),
    ],
)
def test_a_device_that_cannot_be_started_says_why_and_none_is_left_sampling(
    tmp_path, names, air, error, words
):
    devices = [VirtualEsense("eSense-0001"), VirtualEsense("eSense-0002"), VirtualOpenEarable2()]
    with pytest.raises(error, match=words):
        record_from(tmp_path, devices, *names, air=air, seconds=5)
    assert not any(device.sampling for device in devices)
    assert not list(tmp_path.rglob("*.h5"))
