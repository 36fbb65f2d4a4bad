"""Writes one accelerometer recording, or one sound, into every container."""

import gzip
import io
import json
import struct
import tempfile
from dataclasses import dataclass
from pathlib import Path

import av
import edfio
import h5py
import numpy as np
import polars as pl
import pybv
import scipy.io
import xlsxwriter
import xlwt

from ingest.stream_kinds import GRAVITY
from tests.samples import resting, table, wav, zipped

AXES = ["acc_x", "acc_y", "acc_z"]
SECRET = "Ann-SN4711"  # goes wherever a format has room for a name or a serial number


@dataclass(frozen=True)
class Motion:
    values: np.ndarray  # a row for each sample, in m/s^2
    rate_hz: int

    @property
    def times_s(self):
        return np.arange(len(self.values)) / self.rate_hz

    @property
    def columns(self):
        return {"time_s": self.times_s} | dict(zip(AXES, self.values.T, strict=True))

    @property
    def lists(self):
        return {name: column.tolist() for name, column in self.columns.items()}

    @property
    def rows(self):
        return np.column_stack([self.times_s, self.values]).tolist()

    @property
    def records(self):
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


STILL = Motion(resting(100).T, 50)


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def mat5(variables, **options):
    return written(scipy.io.savemat, variables, **options)


def mat73(variables, edit=lambda root: None):
    """Lay variables out as MATLAB does: transposed, with cells as references."""

    def store(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                store(item, key, inner)
        elif isinstance(value, list):
            cells = group.file.require_group("#refs#")
            references = [[store(cells, str(len(cells)), inner).ref] for inner in value]
            item, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], "u2")
            item, kind = group.create_dataset(name, data=codes), "char"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, value in variables.items():
            store(root, name, value)
        edit(root)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def xlsx(sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return file.getvalue()


def xls(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.write(number, column, cell)
    return written(book.save)


def ods(sheets, row_attributes=""):
    def cell(value):
        if isinstance(value, str):
            kind, content = 'office:value-type="string"', f"<text:p>{value}</text:p>"
        else:
            kind, content = f'office:value-type="float" office:value="{value}"', ""
        return f"<table:table-cell {kind}>{content}</table:table-cell>"

    def row(cells):
        return f"<table:table-row{row_attributes}>{''.join(map(cell, cells))}</table:table-row>"

    body = "".join(
        f'<table:table table:name="{name}">{"".join(map(row, rows))}</table:table>'
        for name, rows in sheets.items()
    )
    content = f"<office:body><office:spreadsheet>{body}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{content}</office:document-content>",
        }
    )


def sheets(motion):
    device = [["property", "value"], ["deviceID", SECRET], ["version", 3], ["range", 78]]
    return {"Metadata Device": device, "Accelerometer": [list(motion.columns), *motion.rows]}


def xdf_chunk(tag, content, stream=None):
    body = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
    return b"\4" + struct.pack("<I", len(body)) + body


def xdf_stream(number, kind, times_s, rows, rate_hz=0, labels=(), unit="", offset_s=0.0):
    text = isinstance(rows[0][0], str)
    channels = "".join(f"<channel><label>{n}</label><unit>{unit}</unit></channel>" for n in labels)
    header = (
        f"<info><name>{SECRET}</name><type>{kind}</type><channel_count>{len(rows[0])}"
        f"</channel_count><nominal_srate>{rate_hz}</nominal_srate><channel_format>"
        f"{'string' if text else 'double64'}</channel_format><hostname>{SECRET}</hostname>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    samples = b"\4" + struct.pack("<I", len(rows))
    for at_s, row in zip(times_s, rows, strict=True):
        cells = bytes([1, len(row[0])]) + row[0].encode() if text else np.array(row).tobytes()
        samples += b"\x08" + struct.pack("<d", at_s - offset_s) + cells
    offsets = [xdf_chunk(4, struct.pack("<2d", at_s, offset_s), number) for at_s in (900, 905, 910)]
    return b"".join(
        [xdf_chunk(2, header.encode(), number), *offsets, xdf_chunk(3, samples, number)]
    )


def xdf(motion, *others):
    own = xdf_stream(1, "ACC", motion.times_s + 900, motion.values, motion.rate_hz, AXES, "m/s^2")
    return b"XDF:" + xdf_chunk(1, b"<info><version>1.0</version></info>") + own + b"".join(others)


def brainvision(motion, names=AXES, unit="m/s^2", **options):
    with tempfile.TemporaryDirectory() as folder:
        pybv.write_brainvision(
            data=motion.values.T,
            sfreq=motion.rate_hz,
            ch_names=names,
            fname_base="rec",
            folder_out=folder,
            unit=unit,
            **options,
        )
        files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
    return files | {"rec.vhdr": files["rec.vhdr"] + SECRET.encode()}


def wfdb(motion):
    lines = [f"rec 3 {motion.rate_hz} {len(motion.values)}", f"# {SECRET}"]
    lines += [f"rec.dat 16 1000(5)/m/s^2 16 0 0 0 0 {name}" for name in AXES]
    counts = (motion.values * 1000 + 5).round().astype("<i2")
    return {"rec.hea": "\n".join(lines).encode(), "rec.dat": counts.tobytes()}


def edf(motion, signal=edfio.EdfSignal, container=edfio.Edf):
    signals = [
        signal(column, motion.rate_hz, label=name, physical_dimension="m/s^2")
        for name, column in zip(AXES, motion.values.T, strict=True)
    ]
    return container(signals, patient=edfio.Patient(name=SECRET)).to_bytes()


def axivity(motion):
    data = wav(motion.values / GRAVITY / 8, motion.rate_hz, subtype="PCM_16")
    comment = "".join(f"Channel-{n}: Accel-{a}\nScale-{n}: 8\n" for n, a in enumerate("XYZ", 1))
    text = f"Id: {SECRET}\n{comment}".encode().ljust(160, b"\0")
    chunk = b"LIST" + struct.pack("<I", 172) + b"INFOICMT" + struct.pack("<I", 160) + text
    return b"RIFF" + struct.pack("<I", len(data) + 172) + data[8:36] + chunk + data[36:]


def signia(motion, gyroscope=False, left="None", mark=""):
    header = (
        f"23-05-2023_23-59-58\nTitle: {SECRET}\nLeft Hearing Aid Serial Number: {left}\n"
        f"Right Hearing Aid Serial Number: {SECRET}\nData rate: {motion.rate_hz}\n"
        "Available sensors: Accelerometer\nNotes: \n\n"
    )
    lines = []
    for first in range(0, len(motion.values), 4):
        vectors = [f"[x: {x}, y: {y}, z: {z}]" for x, y, z in motion.values[first:][:4] / GRAVITY]
        if gyroscope:
            vectors = [f"accelerometer: {v} gyroscope: [x: 0.5, y: 0, z: -1]" for v in vectors]
        at = np.datetime64("2023-05-23T23:59:59.000") + round(1000 * motion.times_s[first])
        kind = "" if gyroscope else "motion sensor: "
        lines.append(f"{str(at)[11:]} - {mark}{kind}{' '.join(vectors)}\n")
    return header + "".join(lines)


def movesense(motion):
    samples = [dict(zip("xyz", row, strict=True)) for row in motion.values.tolist()]
    packets = [
        {"acc": {"Timestamp": 5000 + 1000 * motion.times_s[at], "ArrayAcc": samples[at : at + 4]}}
        for at in range(0, len(samples), 4)
    ]
    return json.dumps({"serial": SECRET, "data": packets})


def _by_index(motion):
    return {name: dict(enumerate(column)) for name, column in motion.lists.items()}


def _parquet(frame):
    return written(frame.write_parquet, metadata={"author": SECRET})


WRITERS = {
    "csv.gz": lambda m: gzip.compress(table(",".join(m.columns), *m.columns.values()).encode()),
    "parquet": lambda m: _parquet(pl.DataFrame(m.columns)),
    "dates.parquet": lambda m: _parquet(
        pl.DataFrame(m.columns).select(
            pl.struct(x="acc_x", y="acc_y", z="acc_z").alias("acc"),
            __index_level_0__=(pl.col("time_s") * 1e6 + 1.7e15).round().cast(pl.Datetime("us")),
        )
    ),
    "lists.parquet": lambda m: _parquet(pl.DataFrame({"time_s": m.times_s, "acc": m.values})),
    "npy": lambda m: written(np.save, np.rec.fromarrays(m.columns.values(), names=list(m.columns))),
    "npz": lambda m: written(np.savez_compressed, acc=m.values.T, fs=m.rate_hz, subject=SECRET),
    "named.npz": lambda m: written(np.savez, data=m.rows, columns=list(m.columns)),
    "mat": lambda m: mat5(m.columns | {"subject": SECRET}),
    "struct.mat": lambda m: mat5(
        {"imu": {"acc": m.values, "info": {"Fs": m.rate_hz, "serial": SECRET}}}, do_compression=True
    ),
    "cells.mat": lambda m: mat5(
        {"data": m.values.T, "labels": np.array(AXES, object), "srate": m.rate_hz}
    ),
    "hdf5.mat": lambda m: mat73(
        {"rec": {"data": m.values, "names": AXES, "t": m.times_s}, "subject": SECRET}
    ),
    "records.json": lambda m: json.dumps(m.records),
    "wrapped.json": lambda m: json.dumps({"user": {"name": SECRET}, "samples": m.records}),
    "columns.json": lambda m: json.dumps(_by_index(m)),
    "index.json": lambda m: json.dumps(dict(enumerate(m.records))),
    "split.json": lambda m: json.dumps(
        {"columns": AXES, "index": m.times_s.tolist(), "data": m.values.tolist()}
    ),
    "table.json": lambda m: json.dumps(
        {"schema": {}, "data": [dict(zip(["index", *AXES], row, strict=True)) for row in m.rows]}
    ),
    "rows.json": lambda m: json.dumps([list(m.columns), *m.rows]),
    "period.json": lambda m: json.dumps(
        {
            "interval_ms": 1000 / m.rate_hz,
            "sensors": [{"name": name} for name in AXES],
            "values": m.values.tolist(),
        }
    ),
    "lists.json": lambda m: json.dumps(m.lists),
    "movesense.json": movesense,
    "vectors.jsonl": lambda m: "\n".join(json.dumps({"t": r[0], "acc": r[1:]}) for r in m.rows),
    "nested.jsonl": lambda m: "\n".join(
        json.dumps({"time_s": t, "acc": {"x": x, "y": y, "z": z}}) for t, x, y, z in m.rows
    ),
    "xlsx": lambda m: xlsx(sheets(m)),
    "xls": lambda m: xls(sheets(m)),
    "ods": lambda m: ods(sheets(m)),
    "xdf": xdf,
    "vhdr.zip": lambda m: zipped(brainvision(m)),
    "hea.zip": lambda m: zipped(wfdb(m)),
    "edf": edf,
    "bdf": lambda m: edf(m, edfio.BdfSignal, edfio.Bdf),
    "wav": axivity,
    "signia.txt": signia,
}


def encoded(sound, rate_hz, container, codec):
    file = io.BytesIO()
    layout = "mono" if sound.shape[1] == 1 else "stereo"
    with av.open(file, "w", container) as media:
        media.metadata["artist"] = SECRET
        track = media.add_stream(codec, rate_hz, layout=layout)
        track.bit_rate = 64_000 * sound.shape[1]
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(sound.T, "f4"), "fltp", layout)
        frame.sample_rate, frame.pts = rate_hz, 0
        media.mux([*track.encode(frame), *track.encode(None)])
    return file.getvalue()


SOUND_WRITERS = {
    "wav": wav,
    "flac": lambda sound, rate_hz: wav(sound, rate_hz, format="FLAC"),
    "ogg": lambda sound, rate_hz: wav(sound, rate_hz, format="OGG"),
    "opus": lambda sound, rate_hz: wav(sound, rate_hz, format="OGG", subtype="OPUS"),
    "mp3": lambda sound, rate_hz: wav(sound, rate_hz, format="MP3"),
    "tagged.mp3": lambda sound, rate_hz: encoded(sound, rate_hz, "mp3", "libmp3lame"),
    "m4a": lambda sound, rate_hz: encoded(sound, rate_hz, "ipod", "aac"),
    "lossless.m4a": lambda sound, rate_hz: encoded(sound, rate_hz, "ipod", "alac"),
}


def tones(pitches_hz=(440,), rate_hz=16_000, duration_s=0.5):
    times_s = np.arange(round(rate_hz * duration_s)) / rate_hz
    return 0.4 * np.sin(2 * np.pi * np.outer(times_s, pitches_hz))


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def every_container(motion=STILL):
    files = {f"motion.{name}": write(motion) for name, write in WRITERS.items()}
    files |= {f"sound.{name}": write(tones(), 16_000) for name, write in SOUND_WRITERS.items()}
    return {name: as_bytes(content) for name, content in files.items()}
