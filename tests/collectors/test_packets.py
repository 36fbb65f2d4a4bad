"""The byte examples of each protocol's description."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from collectors.devices.esense import packets as esense
from collectors.devices.openearable import packets as openearable
from collectors.devices.openearable import sensor_schemes
from collectors.devices.packet_types import PacketError, Setup, Timing
from collectors.devices.registry import DECODERS
from collectors.devices.vitals import packets as vitals
from ingest.stream_kinds import DEGREE, GRAVITY

hexes = bytes.fromhex
CONFIG = hexes("59 20 04 06 08 08 06")
IMU = hexes("55 07 D5 0C 00 83 FD 71 00 00 00 C8 F0 00 20 00")
SCHEME = hexes("06 01 54 01 06 01 47 01 74 01 43 13 01 00 00 00 00 00 41")


def standard(setup, packet, channel=0):
    """The batch, and its rows in standard units."""
    batch = DECODERS[setup.driver](setup, channel, packet)[0]
    parts = setup.sensor(batch.sensor).parts
    factors = np.repeat([p.factor for p in parts], [p.width for p in parts])
    return batch, np.reshape(batch.values, (-1, len(factors))) * factors


def earable(version, sensor, types, rate_hz=800):
    components = tuple(sensor_schemes.Component(code, "G", "n", "g") for code in types)
    described = openearable.describe(sensor_schemes.Scheme(sensor, "S", components), rate_hz)
    return Setup(version, Timing.DEVICE, (described,))


def test_esense_commands():
    assert esense.encode_sampling(50) == hexes("53 35 02 01 32")
    assert esense.encode_sampling(0) == hexes("53 02 02 00 00")
    assert esense.encode_intervals((100, 200), (20, 40)) == hexes("57 19 08 00A0 0140 0010 0020")
    assert esense.encode_config(esense.Config(4, 500, 5, 5)) == CONFIG


@pytest.mark.parametrize("header", ["00", "56", "FF"])
def test_esense_readings_whatever_their_header(header):
    assert esense.decode_button(hexes(f"{header} 02 01 01"))
    assert not esense.decode_button(hexes(f"{header} 01 01 00"))
    assert esense.decode_battery_v(hexes(f"{header} 4D 02 0F 3C")) == 3.9
    trims = hexes(f"{header} 10 0C 00 00 00 00 00 00 08 00 FC 00 00 00")
    assert esense.decode_trims_g(trims) == (1, -0.5, 0)


def test_esense_motion_is_scaled_by_the_configuration():
    config = esense.decode_config(CONFIG)
    assert config == esense.Config(4, 500, 5, 5)
    # 200 has a low byte over 0x7F, which the vendor's library turns into -56.
    assert esense.decode_imu(IMU) == (7, (131, -655, 0), (200, -4096, 8192))
    assert esense.encode_imu(esense.decode_imu(IMU)) == IMU
    batch, (row,) = standard(esense.describe(config, 50, ""), IMU)
    assert batch.tick == 7
    assert row[:3] / GRAVITY == pytest.approx([0.0244, -0.5, 1], abs=1e-4)
    assert row[3:] / DEGREE == pytest.approx([2, -10, 0])


@pytest.mark.parametrize("config", [(2, 250, None, None), (16, 2000, 460, 3600), (8, 1000, 41, 92)])
def test_esense_configurations_read_back_as_written(config):
    assert esense.decode_config(esense.encode_config(esense.Config(*config))) == esense.Config(
        *config
    )


@pytest.mark.parametrize("place", [0, *range(2, 16)])
def test_esense_refuses_a_packet_with_a_changed_byte(place):
    with pytest.raises(PacketError):
        esense.decode_imu(IMU[:place] + bytes([IMU[place] ^ 4]) + IMU[place + 1 :])


def test_openearable_schemes():
    component = sensor_schemes.Component("f", "G", "t", "C")
    assert sensor_schemes.decode_scheme_v2(SCHEME) == sensor_schemes.Scheme(
        6, "T", (component,), True, (8.0,)
    )
    assert sensor_schemes.decode_schemes_v1(b"\1" + SCHEME[:11]) == (
        sensor_schemes.Scheme(6, "T", (component,)),
    )
    assert sensor_schemes.decode_ids(b"\3\0\1\7") == (0, 1, 7)
    for length in range(len(SCHEME)):
        with pytest.raises(PacketError, match="cut short"):
            sensor_schemes.decode_scheme_v2(SCHEME[:length])


def test_openearable_refuses_a_layout_that_it_would_misread():
    with pytest.raises(PacketError, match="lays out the sensor imu"):
        earable(openearable.VERSION_2, 0, "i" * 9)


def test_openearable_commands():
    assert openearable.encode_config_v1(0, 30) == hexes("00 00 00 F0 41 00 00 00 00")
    assert openearable.encode_config_v2(openearable.SensorState(0, 1, 1)) == hexes("00 01 01")
    request = hexes("01 00 01 00 40 42 0F 00 00 00 00 00") + bytes(16)
    assert openearable.encode_sync_request(1, 1_000_000) == request
    replies = [
        (openearable.SyncReply(1, 0, 1010 + noise), 20) for noise in (0, 900, -5, 0, 3, -1, 0)
    ]
    assert openearable.encode_offset(replies) == hexes("18 FC FF FF FF FF FF FF")


def test_openearable_packets_have_their_true_units():
    setup = earable(openearable.VERSION_1, 1, "ff")
    batch, rows = standard(setup, hexes("01 08 E8 03 00 00 00 00 C8 41 80 E6 C5 47"))
    assert (batch.tick, rows.tolist()) == (1.0, [[25, 101325]])
    assert [part.kind for part in setup.sensors[0].parts] == ["temperature", "pressure"]

    skin = hexes("06 04 40 42 0F 00 00 00 00 00 00 00 12 42")
    batch, rows = standard(earable(openearable.VERSION_2, 6, "f"), skin)
    assert (batch.tick, rows.tolist()) == (1.0, [[36.5]])

    setup = earable(openearable.VERSION_2, 7, "hhh", rate_hz=100)
    bone = hexes("07 0E 40 42 0F 00 00 00 00 00 00 00 00 00 00 40 01 00 FF FF 00 40 E2 04")
    batch, rows = standard(setup, bone)
    assert (batch.tick, batch.step_s) == (1.0, 0.00125)
    assert rows * 16384 / GRAVITY == pytest.approx(np.array([[0, 0, 16384], [1, -1, 16384]]))
    assert standard(setup, b"\7\14" + bone[2:-2])[0].step_s == 0.01  # firmware 2.1 has no step
    assert openearable.decode(setup, 0, skin) == ()


def test_heart_rate():
    assert vitals.decode_heart_rate(hexes("16 48 00 04 00 03")) == vitals.HeartRate(
        72, True, None, (1.0, 0.75)
    )
    assert vitals.decode_heart_rate(hexes("19 04 01 0A 00 00 02")) == vitals.HeartRate(
        260, None, 10, (0.5,)
    )
    (no_contact,) = vitals.decode(None, 0, hexes("04 48"))
    assert math.isnan(no_contact.values[0])


def test_temperature():
    assert vitals.decode_temperature(hexes("04 65 0E 00 FE 03")) == vitals.Temperature(36.85, 3)
    fahrenheit = vitals.decode_temperature(hexes("07 DA 03 00 FF EA07 0C 14 08 00 00 09"))
    assert (fahrenheit.celsius, fahrenheit.site) == (pytest.approx(37), 9)
    assert vitals.decode_temperature(hexes("00 CE FF FF FF")).celsius == -5
    for special in range(0x007FFFFE, 0x00800003):
        assert math.isnan(vitals.decode_temperature(b"\0" + special.to_bytes(4, "little")).celsius)


@given(st.binary(max_size=48), st.integers(0, 1))
def test_any_bytes_give_whole_rows_or_a_packet_error(packet, channel):
    sensors = (vitals.HEART_RATE, vitals.TEMPERATURE, vitals.RR_INTERVAL)
    for setup, head in (
        (esense.describe(esense.decode_config(CONFIG), 50, ""), b"\x55"),
        (earable(openearable.VERSION_1, 1, "ff"), b"\1"),
        (earable(openearable.VERSION_2, 7, "hhh"), b"\7"),
        (Setup(vitals.NAME, Timing.ARRIVAL, sensors), b""),
    ):
        try:
            batches = DECODERS[setup.driver](setup, channel, head + packet)
        except PacketError:
            continue
        assert all(len(b.values) % setup.sensor(b.sensor).width == 0 for b in batches)
