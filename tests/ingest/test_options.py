"""`columns`, `units` and `rate_hz` apply in every container, or are refused."""

import gzip
import io

import numpy as np
import polars as pl
import pytest

from ingest.errors import InputError
from ingest.study.manifest import parse_manifest
from tests.ingest.head_motion import COLUMNS, check, export
from tests.samples import manifest, read, wav, write_folder, zipped

COUNTS = (COLUMNS["g"] * 16384).round().astype(np.int16)
TEXT = "ch1,ch2,ch3\n" + "".join(f"{x},{y},{z}\n" for x, y, z in COUNTS)
GPX = (
    '<gpx><trk><trkseg><trkpt lat="48.1" lon="11.5"><time>2024-03-05T10:15:00Z</time></trkpt>'
    "</trkseg></trk></gpx>"
)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def edf():
    import edfio

    full = (-32768, 32767)
    signals = [
        edfio.EdfSignal(axis.astype(float), 100, label=f"ch{n}", physical_range=full)
        for n, axis in enumerate(COUNTS.T, 1)
    ]
    return saved(edfio.Edf(signals).write)


CONTAINERS = {
    "csv": lambda: TEXT,
    "csv.gz": lambda: gzip.compress(TEXT.encode()),
    "zip": lambda: zipped({"a.csv": TEXT}),
    "parquet": lambda: saved(pl.read_csv(TEXT.encode()).write_parquet),
    "json": lambda: pl.read_csv(TEXT.encode()).write_json(),
    "npz": lambda: saved(lambda f: np.savez(f, **{f"ch{n + 1}": COUNTS[:, n] for n in range(3)})),
    "wav": lambda: wav(COUNTS, 100, subtype="PCM_16"),
    "edf": edf,
}


@pytest.mark.parametrize("suffix", CONTAINERS)
@pytest.mark.parametrize(
    "columns",
    [("acc_x", "acc_y", "acc_z"), {"ch3": "acc_z", "ch1": "acc_x", "ch2": "acc_y"}],
    ids=["by position", "by name"],
)
def test_the_options_work_in_every_container(suffix, columns):
    options = {"columns": columns, "units": {"acc": "g/16384"}, "rate_hz": 50}
    check(read(CONTAINERS[suffix](), f"a.{suffix}", **options)[0], "acc")


def test_names_for_some_columns_leave_the_rest_to_the_header(earshare, tmp_path):
    text = export("time,ax,ay,az,Photo 1 (counts),hr", "s g counts 65")
    entry = 'columns = { "photo 1" = "ppg1", hr = "" }'
    options = parse_manifest(manifest(entry=entry)).files[0].options
    check(read(text, columns=options.columns)[0], "acc ppg")
    write_folder(tmp_path, {"a.csv": text})
    ran = earshare("inspect", tmp_path / "a.csv", "--columns", "Photo 1=ppg1,hr=", "--json")
    assert [stream["kind"] for stream in ran.json["streams"]] == ["acc", "ppg"]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (GPX, {"columns": ("time", "acc_x")}, "--columns cannot be applied"),
        (GPX, {"units": {"acc": "g"}}, "Leave out --unit acc"),
        (wav(np.zeros(80)), {"units": {"acc": "g"}}, "Leave out --unit acc"),
        (wav(np.zeros(80)), {"decimal": ","}, "--decimal cannot be applied"),
        (wav(np.zeros(80)), {"encoding": "cp1251"}, "--encoding cannot be applied"),
        (b"\x00\x01\x02" * 99, {"rate_hz": 50}, "--rate cannot be applied"),
        (export("time,ax,ay,az", "s g"), {"units": {"gyro": "deg/s"}}, "Leave out --unit gyro"),
        (export("time,ax,ay,az", "s g"), {"columns": {"axx": "acc_x"}}, "It has 'ax'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_option_that_cannot_be_used_is_refused_until_it_is_left_out(data, options, words):
    with pytest.raises(InputError, match=words):
        read(data, **options)
    recording, _ = read(data)
    assert recording.streams or recording.unknown


def test_an_entrys_files_need_not_each_have_every_sensor(earshare, tmp_path):
    files = {
        "study.toml": manifest(entry='units = { acc = "g", gyro = "deg/s" }'),
        "P1/a.csv": export("time,ax,ay,az", "s g"),
        "P2/a.csv": export("time,ax,ay,az,gx,gy,gz", "s g deg/s"),
        "P3/a.csv": export("time (s),hr (bpm)", "s 65"),
    }
    report = earshare("validate", write_folder(tmp_path, files), "--json").json
    assert report["valid"]
    assert [w.partition(":")[0] for w in report["warnings"] if "units are given" in w] == [
        "P3/a.csv"
    ]


def test_a_study_refuses_columns_for_a_format_that_has_none(earshare, tmp_path):
    entry = 'columns = ["time", "acc_x"]'
    files = {"study.toml": manifest("{participant}/{label}.gpx", entry), "P1/a.gpx": GPX}
    ran = earshare("validate", write_folder(tmp_path, files))
    assert (ran.status, "columns cannot be applied" in ran.err) == (2, True)
    write_folder(tmp_path, {"study.toml": manifest("{participant}/{label}.gpx")})
    assert earshare("validate", tmp_path).status == 0


def test_a_zip_with_two_people_in_one_file_is_refused_whole():
    mixed = "time,hr,subject\n" + export("", "s 65 a") + export("", "s 65 b")
    with pytest.raises(InputError, match="'subject' changes here"):
        read(zipped({"acc.csv": export("time,ax,ay,az", "s g"), "hr.csv": mixed}))


def test_gravity_in_its_own_file_is_added():
    files = {
        "Gravity.csv": export("time,x,y,z", "unix down"),
        "Linear Acceleration.csv": export("time,x (m/s2),y (m/s2),z (m/s2)", "unix jolts"),
    }
    recording, _ = read(zipped(files))
    check(recording, "acc")
    assert recording.unknown == ()
