"""A small constructed file of each format."""

import io
import json
import struct

import edfio
import numpy as np
import xlsxwriter

from ingest.hdf5 import write_recording
from tests.samples import read, resting, table, walk_csv, wav, zipped

OE_V2 = bytes.fromhex("02 00 40 42 0F 00 00 00 00 00")
OE_V3 = bytes.fromhex(
    "03 00 40 42 0F 00 00 00 00 00 32 00 00 00 17 00 00 00 01 00 00 00 00 00 00 00 00 01 06 13 00"
    "06 01 54 01 06 01 47 01 74 01 43 13 01 00 00 00 00 00 41"
)
OE_SKIN = bytes.fromhex("06 04 40 42 0F 00 00 00 00 00 00 00 12 42")
OE_BONE = bytes.fromhex("07 0E 40 42 0F 00 00 00 00 00 00 00 00 00 00 40 01 00 FF FF 00 40 E2 04")
OE_MICROPHONE = bytes.fromhex("02 08 40 42 0F 00 00 00 00 00 01 00 FF FF 02 00 FE FF")
COUNTS = {"acc": "g/8192", "gyro": "deg/s/65.5"}


def oe_packet(sensor, time_us, payload):
    return struct.pack("<BBQ", sensor, len(payload), time_us) + payload


def oe_file():
    imu = struct.pack("<9f", 0, 0, 9.75, 90, 0, 0, 20, 0, 40)
    packets = [oe_packet(0, 10**6 + 20_000 * row, imu) for row in range(20)]
    return OE_V3 + OE_SKIN + OE_BONE + OE_MICROPHONE + b"".join(packets)


def carp_records(count=20):
    body = {"__type": "dk.cachet.carp.esense.sensor", "device_name": "eSense-0332"}
    body |= {"timestamp": "2023-11-14T23:13:20.000", "accel": [0, 0, 8192], "gyro": [131, 0, 0]}
    start = 1_700_000_000_000_000
    return [json.dumps({"sensorStartTime": start + 20_000 * i, "data": body}) for i in range(count)]


def headphone_rows(standardised=False, count=30):
    sign, scale = (-1, 9.80665) if standardised else (1, 1)
    still = dict.fromkeys(["roll", "pitch", "gravityX", "gravityY", "accelerationY"], 0.0)
    still |= dict.fromkeys(["accelerationZ", "rotationRateY", "rotationRateZ"], 0.0)
    moving = {
        "gravityZ": -9.80665 * sign,
        "accelerationX": 0.1 * sign * scale,
        "rotationRateX": 0.5,
    }
    return [
        {"time": 1_778_185_783_736_992_001 + 20_000_000 * i, "seconds_elapsed": 0.3 + i / 50}
        | still
        | moving
        for i in range(count)
    ]


def as_csv(rows):
    return table(",".join(rows[0]), *([row[name] for row in rows] for name in rows[0]))


def logger_json(standardised=False):
    rows = [{"sensor": "Headphone"} | row for row in headphone_rows(standardised)]
    rows.append({"sensor": "Metadata", "device id": "SECRET", "standardisation": standardised})
    return json.dumps([{name: str(value) for name, value in row.items()} for row in rows])


def edf_file(bdf=False):
    signal, container = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    wave = 0.05 * np.sin(np.arange(300) / 5)
    signals = [
        signal(wave, 100, label="EEG Fpz-Cz", physical_dimension="mV"),
        signal(wave, 100, label="EEG of Ann", physical_dimension="mV"),
        signal(wave[:30], 10, label="GSR", physical_dimension="uS"),
    ]
    notes = [edfio.EdfAnnotation(1.0, 0.5, "blink")]
    return container(signals, patient=edfio.Patient(name="Ann"), annotations=notes).to_bytes()


def gpx_file():
    point = (
        '<trkpt lat="45.7{0}" lon="14.35"><ele>540</ele><time>2020-01-01T10:00:0{0}Z</time></trkpt>'
    )
    track = "".join(point.format(second) for second in range(5))
    return (
        f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>{track}</trkseg></trk></gpx>'
    )


def hdf5_file():
    file = io.BytesIO()
    write_recording(read(walk_csv(duration_s=1, cadence_spm=0))[0], file)
    return file.getvalue()


def xlsx_file(far_cell=None):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time (s)", "ax", "ay", "az"])
        for column, cells in enumerate([np.arange(9) / 50, *resting(9)]):
            sheet.write_column(1, column, cells.tolist())
        if far_cell:
            sheet.write(far_cell, 1)
    return file.getvalue()


def every_format():
    """Name, content, and the options that it needs."""
    stamps = [f"2024-05-17T14:03:{10 + row // 10}Z" for row in range(40)]
    openbci = "%Sample Rate = 250 Hz\nSample Index, EXG Channel 0, Timestamp\n"
    metadata = "version,device id,standardisation\n3,SECRET,false"
    notes = "time,seconds_elapsed,text\n5,0.5,chew\n"
    logger = {"Headphone.csv": as_csv(headphone_rows()), "Metadata.csv": metadata}
    files = {
        "walk.csv": walk_csv(duration_s=0.5, cadence_spm=0),
        "dates.csv": table("time,ax,ay,az,label", stamps, *resting(40), ["sit"] * 40),
        "semicolons.csv": walk_csv(0, 0.5).replace(",", ";").replace(".", ",").encode("utf-16"),
        "openbci.txt": openbci + table("", range(30), resting(30)[0], 10**12 + 4 * np.arange(30)),
        "log.oe": oe_file(),
        "carp.json": "[" + ",\n".join(carp_records()) + ",]",
        "logger.json": logger_json(),
        "Headphone.csv": as_csv(headphone_rows()),
        "logger.zip": zipped(logger | {"Annotation.csv": notes}),
        "sleep.edf": edf_file(),
        "sleep.bdf": edf_file(bdf=True),
        "walk.gpx": gpx_file(),
        "tone.wav": wav(np.sin(np.arange(200)) / 2),
        "tone.flac": wav(np.sin(np.arange(2000)) / 2, format="FLAC"),
        "book.xlsx": xlsx_file(),
    }
    return [
        (name, data.encode() if isinstance(data, str) else data, COUNTS if "carp" in name else {})
        for name, data in files.items()
    ]
