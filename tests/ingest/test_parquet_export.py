import numpy as np
import polars as pl

from ingest.encrypted_temp_files import ScratchSpace
from ingest.exports import parquet_files
from ingest.exports.signal_layout import layouts_of
from ingest.recording import Recording, Series, Span, Stream
from ingest.stream_kinds import Kind


def test_signals_on_different_clocks_survive_many_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_files, "_GROUP_VALUES", 1)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(3000, 3)).astype(np.float32)
    values[[0, 1024]] = np.nan
    recording = Recording(
        streams=(
            Stream.timed(Kind.ACC, values, np.cumsum(rng.uniform(0.001, 0.002, 3000))),
            Stream.regular(Kind.AUDIO, rng.normal(size=(5120, 1)).astype(np.float32), 2000, 1.0),
        ),
        series=(Series("label", "other", np.ones((2, 1)), ("label",), ("",), 1, 0, np.r_[0.0, 1]),),
        spans=(Span(1, 2, "nod"), Span(0, 9, "walk", common="walking")),
    )
    layouts = layouts_of(recording)
    columns = parquet_files.sample_columns(layouts) | {"gyro_x (rad/s)": "float32"}
    table, _ = parquet_files.parquet_files(recording, "a", columns, ScratchSpace())
    (path := tmp_path / "a[1].parquet").write_bytes(b"".join(table.chunks))
    for layout, signal in zip(layouts, recording.signals, strict=True):
        again = parquet_files.read_signal(path, layout)
        np.testing.assert_array_equal(again.values, signal.values, strict=True)
        np.testing.assert_array_equal(again.times_s, signal.times_s)
    rows = pl.read_parquet(path, glob=False)
    assert (rows["time_s"].diff().min() > 0, rows["gyro_x (rad/s)"].count()) == (True, 0)
    nodding = rows["time_s"].is_between(1, 2, closed="left")
    assert rows["label"].to_list() == ["nod" if each else "walk" for each in nodding]
