"""Formats checked on constructed files. The `.oe` and CARP bytes follow the vendors' sources."""

import io
import json
import struct

import h5py
import numpy as np
import pytest

from ingest.errors import InputError
from ingest.hdf5 import FORMAT_VERSION, read_recording, write_recording
from ingest.recording import Clock, Span
from ingest.stream_kinds import GRAVITY
from tests.ingest import format_samples as made
from tests.samples import read, resting, table, wav, zipped


@pytest.mark.parametrize(("name", "data", "units"), made.every_format(), ids=lambda v: str(v)[:14])
def test_each_format_is_recognized_by_content_and_survives_hdf5(name, data, units):
    recording, _ = read(data, "misleading.mp3", units=units)
    assert recording.streams
    file = io.BytesIO()
    write_recording(recording, file)
    for again in (read_recording(file), read(file.getvalue())[0]):
        assert list(again.named_streams()) == list(recording.named_streams())
        for before, after in zip(recording.streams, again.streams, strict=True):
            np.testing.assert_array_equal(after.values, before.values)
            np.testing.assert_array_equal(after.times_s, before.times_s)
        assert (again.spans, again.start_ns) == (recording.spans, recording.start_ns)
        for before, after in zip(recording.unknown, again.unknown, strict=True):
            assert after.name == before.name
            np.testing.assert_array_equal(after.values, before.values)


@pytest.mark.parametrize("header", [b"\1" + made.OE_V2[1:], made.OE_V2, made.OE_V3])
def test_oe_versions(header):
    recording, _ = read(header + made.OE_SKIN)
    (skin,) = recording.streams
    assert (skin.kind, skin.values.tolist(), recording.start_ns) == ("temperature", [[36.5]], 10**9)
    assert skin.side == ("left" if header is made.OE_V3 else "")


def test_oe_bone_sensor_and_microphone():
    streams = read(made.OE_V2 + made.OE_BONE + made.OE_MICROPHONE)[0].named_streams()
    counts = streams["acc_bone"].values / GRAVITY * 16384
    np.testing.assert_allclose(counts, [[0, 0, 16384], [1, -1, 16384]])
    assert streams["acc_bone"].times_s.tolist() == [0, 0.00125]
    assert (streams["audio"].values * 32768).tolist() == [[1, -1], [2, -2]]
    assert streams["audio"].rate_hz == 2000


def test_oe_motion_pressure_and_ppg_have_their_true_units():
    pressure = made.oe_packet(1, 10**6, struct.pack("<2f", 25, 101_325))
    ppg = made.oe_packet(4, 10**6, struct.pack("<4IH", 1, 2, 3, 4, 999))
    streams = read(made.oe_file() + pressure + ppg)[0].named_streams()
    assert streams["acc_left"].values[0].tolist() == [0, 0, 9.75]
    assert streams["gyro_left"].values[0, 0] == pytest.approx(np.pi / 2)
    assert streams["pressure_left"].values.tolist() == [[101_325]]
    assert streams["ppg_left"].values.tolist() == [[1, 2, 3, 4]]


def test_oe_bone_packets_without_a_step():
    samples = struct.pack("<3h", 0, 0, 16384) * 4
    packets = [made.oe_packet(7, 10**6 + 5000 * number, samples) for number in range(5)]
    bone = read(b"\1" + made.OE_V2[1:] + b"".join(packets))[0].streams[0]
    np.testing.assert_allclose(bone.times_s, np.arange(20) / 800)


def test_oe_dropped_audio_stays_a_gap_and_jitter_does_not():
    late_us = np.random.default_rng(0).integers(0, 300, 60)
    kept = [*range(20), *range(30, 60)]
    packets = [made.oe_packet(2, 10**6 + 1000 * n + late_us[n], bytes(8)) for n in kept]
    audio = read(made.OE_V2 + b"".join(packets))[0].streams[0]
    np.testing.assert_allclose(audio.times_s[::2], np.array(kept) / 1000)


def test_oe_cut_off_empty_and_damaged():
    recording, warnings = read(made.oe_file()[:-7])
    assert len(recording.stream("gyro")) == 19
    assert "cut off" in warnings[0]
    with pytest.raises(InputError, match="no samples"):
        read(made.OE_V2)
    with pytest.raises(InputError, match="byte 24 is damaged"):
        read(made.OE_V2 + made.OE_SKIN + b"\xff" * 30)


@pytest.mark.parametrize("ending", ["]", ",]", ",\n", ',{"sensorStartTime":17', ",,\n]"])
def test_carp_with_stray_commas_or_no_end(ending):
    recording, _ = read("[,\n" + ",\n".join(made.carp_records()) + ending, units=made.COUNTS)
    acc, gyro = recording.streams
    assert (len(acc), acc.rate_hz, recording.clock) == (20, 50, Clock.UNIX)
    assert acc.values[0].tolist() == pytest.approx([0, 0, GRAVITY])
    assert gyro.values[0, 0] == pytest.approx(np.radians(2))


def test_carp_zipped_older_and_with_other_records():
    button = '{"data":{"__type":"dk.cachet.carp.esense.button","pressed":true}}'
    text = "[" + ",".join([*made.carp_records(), button]) + ",]"
    recording, _ = read(zipped({"carp-data-1.json": text}), units=made.COUNTS)
    assert [column.name for column in recording.unknown] == ["dk.cachet.carp.esense.button"]
    body = {"accel": [0, 0, 8192], "gyro": [0, 0, 0]}
    older = [
        {"carp_header": {}, "carp_body": body | {"timestamp": f"2023-11-14T23:13:20.{n}00"}}
        for n in range(9)
    ]
    assert read(json.dumps(older), units=made.COUNTS)[0].stream("acc").rate_hz == 10


def test_carp_needs_the_range_and_names_a_damaged_record():
    with pytest.raises(InputError, match="--unit acc=g/8192"):
        read("[" + ",".join(made.carp_records()) + "]")
    records = made.carp_records()
    records[4] = records[4][:50]
    with pytest.raises(InputError, match="line 5: this is not a JSON record"):
        read("[" + ",\n".join(records) + "]", units=made.COUNTS)


@pytest.mark.parametrize("standardised", [False, True])
@pytest.mark.parametrize("form", ["csv", "json", "zip"])
def test_sensor_logger_adds_gravity_in_the_right_unit(form, standardised):
    csv = made.as_csv(made.headphone_rows(standardised))
    metadata = f"version,standardisation\n3,{str(standardised).lower()}"
    data = {
        "csv": csv,
        "json": made.logger_json(standardised),
        "zip": zipped({"Headphone.csv": csv, "Metadata.csv": metadata, "Annotation.csv": ""}),
    }[form]
    recording, _ = read(data)
    expected = np.array([0.1, 0, -1]) * GRAVITY * (-1 if standardised else 1)
    np.testing.assert_allclose(recording.stream("acc").values[0], expected)
    assert recording.start_ns == 1_778_185_783_736_992_001


def test_sensor_logger_phone_sensors_and_annotations():
    times = [row["time"] for row in made.headphone_rows()]
    elapsed = 0.3 + np.arange(30) / 50

    def sensor(x, y, z):
        return table("time,seconds_elapsed,z,y,x", times, elapsed, [z] * 30, [y] * 30, [x] * 30)

    files = {"Accelerometer.csv": sensor(0.5, 0, 0), "Gravity.csv": sensor(0, 0, -9.8)}
    files["BatteryTemp.csv"] = table("time,seconds_elapsed,temperature", times, elapsed, [31] * 30)
    files["Annotation.csv"] = "time,seconds_elapsed,text\n5,0.5,chew\n"
    recording, _ = read(zipped(files))
    assert [s.values[0].tolist() for s in recording.streams] == [pytest.approx([0.5, 0, -9.8])]
    assert [(round(s.start_s, 6), s.label) for s in recording.spans] == [(0.2, "chew")]
    assert "temperature" in [column.name for column in recording.unknown]


@pytest.mark.parametrize("bdf", [False, True])
def test_edf_and_bdf(bdf):
    recording, _ = read(made.edf_file(bdf))
    eeg, eda = recording.streams
    assert (eeg.channels, eeg.rate_hz) == (("Fpz-Cz", "ch2"), 100)
    np.testing.assert_allclose(eeg.values[:, 0], 50 * np.sin(np.arange(300) / 5), atol=0.01)
    assert recording.spans == (Span(1.0, 1.5, "blink"),)
    assert (eda.kind, len(eda), eda.rate_hz) == ("eda", 30, pytest.approx(10))


def test_a_discontinuous_edf_keeps_its_gap():
    data = made.edf_file().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+7\x14\x14")
    assert read(data)[0].streams[0].times_s[[199, 200]].tolist() == pytest.approx([1.99, 7])


def test_gpx():
    track = read(made.gpx_file())[0].stream("location")
    assert track.values[1].tolist() == [45.71, 14.35, 540]
    with pytest.raises(InputError, match="document type"):
        read('<!DOCTYPE gpx [<!ENTITY a "b">]>' + made.gpx_file())


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32"])
def test_audio_loses_no_bit(subtype):
    bits = int(subtype[4:])
    counts = np.array([-(2 ** (bits - 1)), -1, 1, 2 ** (bits - 1) - 1])
    data = wav((counts << (32 - bits)).astype(np.int32), subtype=subtype)
    values = read(data)[0].streams[0].values[:, 0].astype(float)
    assert (values * 2 ** (bits - 1)).tolist() == counts.tolist()


@pytest.mark.parametrize("counted", [0, 2000])
def test_a_wav_that_its_recorder_never_finished_loses_nothing_silently(counted):
    data = bytearray(wav(np.sin(np.arange(20_000)) / 2))
    data[4:8], data[40:44] = struct.pack("<I", 36 + counted), struct.pack("<I", counted)
    with pytest.raises(InputError, match="may not have finished"):
        read(bytes(data))


@pytest.mark.parametrize(
    "data",
    [b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "Notes on the sitting.\n", '{"a": 1}', "<a/>"],
)
def test_anything_else_is_an_unknown_data_type(data):
    recording, warnings = read(data)
    assert (recording.streams, len(recording.unknown)) == ((), 1)
    assert "unknown data type" in warnings[0]


def test_format_version_1_as_plain_h5py_writes_it(tmp_path):
    with h5py.File(tmp_path / "v1.h5", "w") as file:
        file.attrs.update(format="earshare-recording", format_version=1, clock="unix", start_ns=5)
        file.create_group("about").attrs["participant"] = "p1"
        acc = file.create_group("streams/acc")
        acc.attrs.update(kind="acc", unit="m/s^2", channels=["x", "y", "z"], rate_hz=50.0)
        acc.attrs.update(start_s=0.0, side="left", bone_conduction=0)
        acc["samples"], acc["time_s"] = resting(3).T, [0, 0.02, 0.04]
        file["spans/start_s"], file["spans/end_s"], file["spans/label"] = [0.0], [1.0], ["sit"]
    recording = read_recording(tmp_path / "v1.h5")
    np.testing.assert_array_equal(recording.named_streams()["acc_left"].values, resting(3).T)
    assert (recording.spans, recording.attributes) == ((Span(0, 1, "sit"),), {"participant": "p1"})


def edited_hdf5(edit):
    file = io.BytesIO(made.hdf5_file())
    with h5py.File(file, "r+") as root:
        edit(root)
    return file.getvalue()


def virtual(root):
    layout = h5py.VirtualLayout((4,), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "x", (4,))
    root.create_virtual_dataset("extra", layout)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda root: root.update(extra=h5py.ExternalLink("other.h5", "/")), "links are refused"),
        (lambda root: root["streams"].update(extra=h5py.SoftLink("/about")), "links are refused"),
        (lambda root: root.create_dataset("e", (4,), "f8", external=[("x", 0, 32)]), "external"),
        (virtual, "external storage"),
        (lambda root: root.create_dataset("e", (2**40,), "f8", chunks=(8,)), "over the limit"),
        (lambda root: root.update(loop=root), "over the limit"),
        (lambda root: root.attrs.update(format_version=FORMAT_VERSION + 1), "Upgrade"),
        (lambda root: root["streams/acc"].attrs.update(unit="g"), "not the standard unit"),
        (lambda root: root["streams/acc/time_s"].write_direct(np.zeros(100)), "rising time"),
        (lambda root: root["streams/acc"].pop("samples"), "damaged"),
    ],
)
def test_unsafe_or_faulty_hdf5_is_refused(edit, cause):
    with pytest.raises(InputError, match=cause):
        read(edited_hdf5(edit))


def test_hdf5_from_outside_cannot_claim_a_rate_or_carry_text_in_a_stream():
    def lie(root):
        root["streams/acc"].attrs.update(rate_hz=10.0, channels=["Ann", "y", "z"], side="Ann")
        root["about"].attrs["name"] = "Ann"

    recording, _ = read(edited_hdf5(lie))
    acc = recording.streams[0]
    assert (round(acc.rate_hz), acc.channels, acc.side) == (100, ("x", "y", "z"), "")
    assert not recording.attributes
