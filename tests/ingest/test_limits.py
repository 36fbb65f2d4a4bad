import gzip
import io
import os
import stat
import zipfile

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.encrypted_temp_files import PAGE_BYTES, ScratchSpace
from ingest.errors import InputError, LimitExceeded
from ingest.input_limits import Limits
from ingest.safe_zip import Archive
from tests.ingest import container_samples as made
from tests.ingest.format_samples import carp_records, gpx_file, xlsx_file
from tests.samples import read, walk_csv, zipped

CSV = walk_csv(0, 1)
ZEROS = np.zeros(200_000)


@pytest.mark.parametrize(
    ("limit", "value", "data"),
    [
        ("file_bytes", 100, CSV),
        ("parsed_bytes", 100, CSV),
        ("line_bytes", 200, CSV + "1" * 201 + "\n"),
        ("columns", 3, CSV),
        ("columns", 1024, xlsx_file("XFD1048576")),
        ("entries", 2, zipped(dict.fromkeys(["a", "b", "c"], CSV))),
        ("unpacked_bytes", 10**6, zipped({"a.csv": bytes(10**7)})),
        ("nesting", 2, zipped({"a/b/c/d.csv": CSV})),
        ("nesting", 16, "[" + carp_records()[0] + "," + "[" * 10**5),
        ("nesting", 16, gpx_file().replace("<trk>", "<a>" * 100)),
        ("archive_nesting", 2, zipped({"a": zipped({"b": zipped({"c": CSV})})})),
        ("archive_nesting", 2, gzip.compress(gzip.compress(gzip.compress(CSV.encode())))),
        ("unpacked_bytes", 10**6, gzip.compress(ZEROS)),
        ("unpacked_bytes", 10**4, made.SOUND_WRITERS["mp3"](made.tones(), 16_000)),
        ("unpacked_bytes", 10**4, made.SOUND_WRITERS["ogg"](made.tones(), 16_000)),
        ("parsed_bytes", 10**6, made.written(np.savez_compressed, acc=ZEROS)),
        ("parsed_bytes", 10**6, made.written(pl.DataFrame({"ecg": ZEROS}).write_parquet)),
        ("parsed_bytes", 10**6, made.mat5({"acc": ZEROS}, do_compression=True)),
        ("parsed_bytes", 2**32, made.mat73({}, lambda r: r.create_dataset("a", (2**40,), "f8"))),
        ("parsed_bytes", 2**32, xlsx_file("ZZ1048576")),
        ("parsed_bytes", 2**32, made.ods({"a": [[1]]}, ' table:number-rows-repeated="999999999"')),
        ("nesting", 16, made.mat73({}, lambda root: root.update(loop=root))),
        ("nesting", 2, made.mat5({"a": {"b": {"c": {"d": 1}}}})),
        ("columns", 2, made.xdf(made.STILL)),
        ("columns", 2, made.WRITERS["records.json"](made.STILL)),
        ("columns", 2, zipped(made.wfdb(made.STILL))),
    ],
    ids=lambda value: str(value)[:15] if not isinstance(value, bytes) else "file",
)
def test_past_a_limit_the_refusal_names_it(limit, value, data):
    with pytest.raises(LimitExceeded, match=f"EARSHARE_MAX_{limit.upper()}"):
        read(data, limits=Limits(**{limit: value}))


def test_the_defaults_are_above_real_use():
    day_of_imu, four_hours_of_stereo = 86_400 * 100 * 200, 4 * 3600 * 48_000 * 2 * 4
    assert Limits().parsed_bytes > day_of_imu
    assert Limits().file_bytes > four_hours_of_stereo


def test_limits_come_from_the_environment(earshare, monkeypatch, tmp_path):
    (tmp_path / "a.csv").write_text(CSV)
    monkeypatch.setenv("EARSHARE_MAX_COLUMNS", "2")
    assert "over the limit of 2" in earshare("inspect", tmp_path / "a.csv").err
    monkeypatch.setenv("EARSHARE_MAX_COLUMNS", "many")
    assert "whole number" in earshare("inspect", tmp_path / "a.csv").err


@pytest.mark.parametrize("name", ["../a.csv", "a/../../b", "/etc/a", "C:\\a.csv", "a\\..\\..\\b"])
def test_a_path_cannot_leave_an_archive(name):
    with pytest.raises(InputError, match="leads out"):
        read(zipped({name: CSV}))


def test_a_link_in_an_archive_is_refused():
    link = zipfile.ZipInfo("a.csv")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with pytest.raises(InputError, match="is a link"):
        read(zipped({link: "elsewhere"}))


def test_an_entry_cannot_unpack_to_more_than_it_declares():
    data = bytearray(zipped({"a.csv": bytes(10**7)}))
    data[data.rfind(b"PK\1\2") + 24 : data.rfind(b"PK\1\2") + 28] = (100).to_bytes(4, "little")
    with pytest.raises(InputError, match="damaged"):
        list(Archive(io.BytesIO(data), Limits()).chunks("a.csv"))


def test_scratch_space_spills_nothing_readable(tmp_path):
    content = b"plain text " * PAGE_BYTES
    with ScratchSpace((tmp_path / "spill").open("w+b"), memory_bytes=PAGE_BYTES) as scratch:
        assert scratch.file([content]).read() == content
    spilled = (tmp_path / "spill").read_bytes()
    assert len(spilled) > len(content) - PAGE_BYTES
    assert b"plain text" not in spilled


POSITIONS = st.integers(0, 4 * PAGE_BYTES)


@given(st.lists(st.tuples(st.sampled_from(["write", "read", "truncate"]), POSITIONS, POSITIONS)))
def test_a_scratch_file_behaves_as_a_file_does(steps):
    with ScratchSpace(memory_bytes=2 * PAGE_BYTES) as scratch:
        scratch.file([b"\xff" * 3 * PAGE_BYTES]).close()
        ours, plain = scratch.file(), io.BytesIO()
        for action, position, length in steps[:12]:
            ours.seek(position)
            plain.seek(position)
            if action == "write":
                data = os.urandom(length + 1)
                assert ours.write(data) == plain.write(data)
            elif action == "read":
                assert ours.read(length) == plain.read(length)
            elif position <= len(plain.getvalue()):
                assert ours.truncate() == plain.truncate()
        ours.seek(0)
        assert ours.read() == plain.getvalue()
