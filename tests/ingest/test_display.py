"""A recording as a table, a summary and a plot."""

import io
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest

from ingest.display.decimation import BINS, trace
from ingest.display.plots import plot_recordings
from ingest.display.summaries import recordings_html
from ingest.errors import InputError
from ingest.recording import Recording, Series, Span, Stream
from ingest.stream_kinds import Kind

TIMES_S = np.concatenate([np.arange(20), np.arange(50, 70)]) / 10  # a gap from 1.9 to 5 s
VALUES = np.arange(120, dtype=np.float32).reshape(40, 3)
ACC, GYRO = Stream.timed(Kind.ACC, VALUES, TIMES_S), Stream.timed(Kind.GYRO, -VALUES, TIMES_S)
PULSE = Stream.timed(Kind.HEART_RATE, np.array([[60.0], [70.0]]), np.array([3 * 0.1, 3.05]))
AUDIO = Stream.regular(Kind.AUDIO, np.zeros((800, 1), np.float32), 8000)
SPANS = (Span(0.5, 1, "<b>$x^$"), Span(0, 2, "Walk"))
RECORDING = Recording((ACC, GYRO, PULSE), SPANS, attributes={"study": "<i>"})


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_a_table_has_each_sample_once_and_invents_none():
    table = RECORDING.to_polars()
    assert table.columns[:3] + table.columns[-3:] == [
        *("time_s", "acc_x", "acc_y"),
        *("heart_rate", "label", "common_label"),
    ]
    assert table["time_s"].to_list() == pytest.approx(sorted([*TIMES_S, 3.05]))
    assert table["gyro_z"].drop_nulls().to_list() == list(-VALUES[:, 2])
    assert table.drop_nulls("heart_rate").select("acc_x", "heart_rate").rows() == [
        (9, 60),
        (None, 70),
    ]


def test_samples_with_the_same_time_keep_a_row_each():
    twice = Stream(Kind.ACC, VALUES[:3], ACC.channels, 10, 0, np.array([0, 0.3, 0.3]))
    table = Recording((twice, PULSE)).to_polars()
    assert table.select("acc_x", "heart_rate").rows() == [(0, None), (3, 60), (6, None), (None, 70)]


def test_a_row_has_the_labels_of_the_shortest_span():
    marked = replace(RECORDING, spans=(*SPANS, Span(5.15, 5.15, "beep 7")))
    rows = marked.to_polars("acc").select("label", "common_label").rows()
    assert [rows[n] for n in (4, 5, 10, 21, 22, 23)] == [
        *(("Walk", "walking"), ("<b>$x^$", None), ("Walk", "walking")),
        *((None, None), ("beep 7", None), (None, None)),
    ]


def test_audio_beside_other_signals_has_to_be_asked_for():
    both = Recording((ACC, AUDIO))
    with pytest.warns(UserWarning, match="leaves out audio") as caught:
        assert len(both.to_polars()) == 40
    assert caught[0].filename == __file__
    assert len(both.to_polars("audio")) == len(Recording((AUDIO,)).to_polars()) == 800


def test_a_kind_finds_both_ears_and_an_unknown_name_lists_the_signals():
    ears = Recording((replace(ACC, side="left"), replace(ACC, side="right"), GYRO))
    assert ears.to_polars(Kind.ACC).columns[1:7:3] == ["acc_left_x", "acc_right_x"]
    with pytest.raises(InputError, match="It has: acc_left, acc_right, gyro"):
        ears.to_polars("mag")


def test_pandas_gets_the_same_table():
    pytest.importorskip("pandas")
    frame, table = RECORDING.to_pandas(), RECORDING.to_polars()
    assert list(frame) == table.columns
    np.testing.assert_array_equal(frame.iloc[:, :-2].to_numpy(), table[:, :-2].to_numpy())
    assert list(frame["label"].fillna("")) == table["label"].fill_null("").to_list()
    assert frame.attrs["units"]["gyro_x"] == "rad/s"


def test_without_pandas_the_error_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        RECORDING.to_pandas()


@pytest.mark.slow
def test_a_table_needs_neither_pyarrow_nor_matplotlib():
    pytest.importorskip("pandas")
    program = (
        "import sys; sys.modules.update(pyarrow=None, matplotlib=None)\n"
        "import numpy, earshare as e\n"
        "one = e.Recording((e.Stream.regular(e.Kind.ACC, numpy.ones((5, 3)), 5),))\n"
        "print(one.to_pandas().shape, 'acc' in one._repr_html_())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "(5, 6) True\n"


def test_summaries_are_short_and_escape_their_text():
    assert repr(Recording((ACC,), SPANS)) == "<Recording: 7.0 s, acc 10 Hz, 2 spans>"
    page = RECORDING._repr_html_()
    assert all(text in page for text in ("&lt;b&gt;", "&lt;i&gt;", "walking", "rad/s"))
    assert ("<b>" in page, "<i>" in page) == (False, False)


@pytest.mark.parametrize("sensors", [["acc", "gyro"], "acc; gyro"])
def test_an_index_is_summarized_by_study(sensors):
    index = pl.DataFrame(
        {
            "study": ["<a>", "<a>", "b"],
            "person": ["1", "2", "2"],
            "duration_s": [1800.0, 3600.0, 360.0],
            "sensors": [sensors] * 3,
        }
    )
    page = recordings_html(index)
    assert "2 studies, 2 people, 3 episodes, 1.6 h" in page
    assert all(text in page for text in (">&lt;a&gt;<", ">1.50<", ">acc, gyro<"))
    assert "0 episodes" in recordings_html(index.clear())


def test_a_plot_has_lanes_with_units_a_legend_and_no_line_across_a_gap():
    figure = RECORDING.plot(["acc", "heart_rate"], 1, 6)
    _, acc, pulse = figure.axes
    assert (acc.get_ylabel(), pulse.get_xlim()) == ("acc\n(m/s^2)", (1, 6))
    assert np.nanmax(np.diff(acc.lines[0].get_xdata())) == pytest.approx(0.1)
    assert [text.get_text() for text in figure.legends[0].texts][1:] == ["Walk", "gap"]
    figure.savefig(io.BytesIO())  # fails if a label is read as a formula
    with pytest.raises(InputError, match="within 0 to 7 s"):
        RECORDING.plot(start_s=10)


def test_recordings_without_streams_or_with_very_many_labels_are_drawn():
    loudness = Series("loudness", "audio", np.full((300, 1), np.nan), ("level",), ("dB",), 1, 0)
    spans = tuple(Span(n / 10, n / 10, f"word {n}") for n in range(1000))
    figure = plot_recordings([Recording((), spans, series=(loudness,)), Recording(())] * 2, limit=2)
    assert figure.get_suptitle() == "The first 2 of 4 episodes"
    assert len(figure.axes[0].get_yticks()) == 12
    figure.savefig(io.BytesIO())


def test_hours_of_audio_are_reduced_in_bounded_memory_and_keep_their_peak():
    class Silence:
        shape, dtype = (2 * 3600 * 8000, 1), np.dtype(np.float32)

        def __getitem__(self, rows):
            block = np.zeros((rows.stop - rows.start, 1), np.float32)
            if rows.start <= (click := 8000 * 5000) < rows.stop:
                block[click - rows.start] = 1
            return block

    tracemalloc.start()
    drawn = trace(Stream.regular(Kind.AUDIO, Silence(), 8000), 0, 7200)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(drawn.values) <= 2 * BINS + 2, peak_bytes < 10e6) == (True, True)
    assert drawn.times_s[drawn.values[:, 0] == 1] == pytest.approx([5000], abs=7200 / BINS)


def test_a_reduced_signal_keeps_its_gaps_and_a_lone_sample():
    times_s = np.concatenate([np.arange(5000), [5500], np.arange(6000, 9000)]) / 50
    stream = Stream.timed(Kind.ACC, np.ones((len(times_s), 3)), times_s)
    assert trace(stream, 0, 180).gaps_s.tolist() == [[99.98, 110], [110, 120]]
    line = Recording((stream,)).plot().axes[0].lines[0]
    assert list(line.get_xdata()[line.get_markevery()]) == [110]
