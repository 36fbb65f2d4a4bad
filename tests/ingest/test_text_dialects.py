"""Text as people save it gives the clean file's result, or a message that names the cause."""

import io
from dataclasses import replace

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from ingest.errors import InputError
from tests.samples import HEADER, read, resting, table

NAMES = ["time (ms)", "acc_x (m/s²)", "acc_y (m/s²)", "acc_z (m/s²)"]
NAMES += ["gyro_x (°/s)", "gyro_y (°/s)", "gyro_z (°/s)", "label"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
CLEAN = table(HEADER, np.arange(50) / 50, *resting(50))


@st.composite
def recordings(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.integers(3, 200))
    start_ms = draw(st.sampled_from([0, 864_722, 1_700_000_000_000]))
    times_ms = start_ms + np.arange(count) * draw(st.sampled_from([5, 10, 20, 40]))
    digits = draw(st.integers(2, 9))
    acc = (rng.normal(0, 0.3, (count, 3)) + np.array([0, -5.9, 7.8])).round(digits)
    gyro = rng.normal(0, draw(st.sampled_from([0.5, 200])), (count, 3)).round(digits)
    return times_ms, acc, gyro, ["café"] * (count // 2) + ["run"] * (count - count // 2)


def assert_survived(recording, times_ms, acc, gyro):
    np.testing.assert_array_equal(recording.stream("acc").values, np.float32(acc))
    np.testing.assert_allclose(recording.stream("gyro").values, np.radians(gyro), rtol=2e-7)
    np.testing.assert_allclose(recording.stream("acc").times_s, (times_ms - times_ms[0]) / 1000)
    assert [span.label for span in recording.spans] == ["café", "run"]
    assert recording.start_ns == times_ms[0] * 10**6
    assert recording.unknown == ()


@pytest.mark.parametrize(
    ("separator", "decimal"),
    [
        (",", "."),
        (", ", "."),
        (";", "."),
        (";", ","),
        ("\t", "."),
        ("\t", ","),
        ("|", "."),
        (",", ","),
    ],
)
@given(recorded=recordings(), data=st.data())
def test_a_recording_survives_each_dialect(separator, decimal, recorded, data):
    times_ms, acc, gyro, labels = recorded

    def choose(*options):
        return data.draw(st.sampled_from(options))

    order = data.draw(st.permutations(range(len(NAMES))))
    case = choose(str, str.upper, str.lower)
    quote = '"' if separator == decimal else choose("", '"')
    number = choose(repr, "{:.17e}".format)
    end = choose("", separator.strip(" "))
    rows = [[case(name) for name in NAMES]] + [
        [str(time), *(number(value).replace(".", decimal) for value in values), label]
        for time, values, label in zip(
            times_ms, np.hstack([acc, gyro]).tolist(), labels, strict=True
        )
    ]
    lines = [separator.join(f"{quote}{row[i]}{quote}" for i in order) + end for row in rows]
    blank = choose(None, "", "  ", separator * 7)
    if blank is not None:
        lines.insert(data.draw(st.integers(1, len(lines))), blank)
    titles = choose([], ["Sitting 3", ""], ["# exported 2024-05-17"], [f"Rate{separator}50"])
    newline = choose("\n", "\r\n", "\r")
    text = newline.join([*titles, *lines]) + choose(newline, "", newline * 3)

    recording, _ = read(text.encode(choose(*ENCODINGS)))
    assert_survived(recording, times_ms, acc, gyro)


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "   "])
@given(recorded=recordings())
def test_a_recording_survives_without_a_header(separator, recorded):
    times_ms, acc, gyro, labels = recorded
    text = table("", times_ms, *acc.T, *gyro.T, labels).replace(",", separator)
    recording, _ = read(text, columns=tuple(NAMES), decimal=".")
    assert_survived(recording, times_ms, acc, gyro)


@given(recorded=recordings())
def test_a_recording_survives_a_workbook(recorded):
    times_ms, acc, gyro, labels = recorded
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.add_worksheet("About").write(0, 0, "Notes")
        sheet = book.add_worksheet()
        sheet.write(0, 1, "Sitting 3")
        sheet.write_row(2, 1, NAMES)
        for column, cells in enumerate([times_ms, *acc.T, *gyro.T, np.array(labels)], 1):
            sheet.write_column(3, column, cells.tolist())
    recording, warnings = read(file.getvalue(), "book.csv")
    assert [column.name for column in recording.unknown] == ["About"]
    assert "About" in warnings[-1]
    assert_survived(replace(recording, unknown=()), times_ms, acc, gyro)


@pytest.mark.parametrize(
    "header",
    [
        "t,ax,ay,az\ns,g,g,g",
        "t,ax,ay,az\n-,-,-,-",
        "t,ax,ay,az\n-,gees,gees,gees",
        "time,accX,accY,accZ\n-,[g],[g],[g]",
        "Earbud,Left,Left,Left\nTime,Acc X,Acc Y,Acc Z",
        "# time,acc.x,acc.y,acc.z",
        "sep=,\nseconds,x_acc_g,y_acc_g,z_acc_g",
        "Time （s）,X-axis （g）,Y-axis （g）,Z-axis （g）",
        "Time (s),Acceleration x (g),Acceleration y (g),Acceleration z (g)",
    ],
)
def test_headers_in_many_styles(header):
    columns = resting(50, gravity=1)
    recording, _ = read(table(header, np.arange(50) / 50, *columns))
    np.testing.assert_allclose(recording.stream("acc").values, columns.T * 9.80665)
    assert recording.stream("acc").rate_hz == 50


@pytest.mark.parametrize("tail", ["1.0,5.88", "1.0,5.88,0.01,", "1.0,5.88,0.01,-"])
def test_a_cut_off_last_line_is_left_out_with_a_warning(tail):
    recording, warnings = read(CLEAN + tail)
    assert len(recording.stream("acc")) == 50
    assert "line 52: the last line is cut off" in warnings[0]


def test_a_last_number_cut_in_the_middle_is_not_taken_for_a_sample():
    rows = "".join(f"{row / 50},5.886,0.010,7.84{row % 10}\n" for row in range(50))
    recording, warnings = read(f"{HEADER}\n{rows}1.0,5.886,0.010,7.8")
    assert len(recording.stream("acc")) == 50
    assert "cut off" in warnings[0]


def test_padding_after_a_power_cut_and_a_repeated_header_are_skipped():
    lines = CLEAN.splitlines(keepends=True)
    recording, _ = read("".join([*lines[:20], lines[0], *lines[20:]]) + "\0" * 3000)
    np.testing.assert_array_equal(recording.stream("acc").values, np.float32(resting(50).T))


def test_every_faulty_line_is_named():
    lines = CLEAN.splitlines()
    lines[11], lines[30] = "0.2,1,2", "0.6,1,2,3,4"
    with pytest.raises(InputError) as error:
        read("\n".join(lines), "P03/walk.csv")
    assert [str(problem).split(". ")[0] for problem in error.value.problems] == [
        "P03/walk.csv, line 12: 3 columns where the header has 4",
        "P03/walk.csv, line 31: 5 columns where the header has 4",
    ]


@pytest.mark.parametrize("line", [2, 30, 400])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("{t},5.9,oops,7.8", "'oops' in 'acc_y .* is not a number"),
        ("{t},5.9,7.8", "3 columns where the header has 4"),
        (",5.9,0,7.8", "is not a timestamp"),
        ('{t},"5.9,0,7.8', "quotation mark"),
        ("#REF!,5.9,0,7.8", "'#REF!' in 'time"),
    ],
)
def test_a_fault_is_found_wherever_it_is(line, row, cause):
    lines = table(HEADER, np.arange(500) / 50, *resting(500)).splitlines()
    lines[line - 1] = row.format(t=(line - 2) / 50)
    with pytest.raises(InputError, match=f"line {line}: .*{cause}"):
        read("\n".join(lines) + "\n")


@pytest.mark.parametrize("row", ["0.0,5.9", "5.9,x,x,7.8"])
def test_a_damaged_first_row_is_not_dropped_silently(row):
    text = f"{row}\n" + table("", np.arange(1, 50) / 50, *resting(49))
    try:
        _, warnings = read(text, columns=("time", "acc_x", "acc_y", "acc_z"))
    except InputError as error:
        warnings = [str(error)]
    assert any("line 1" in warning for warning in warnings)


def test_thousands_separators_beside_decimal_commas():
    rows = "".join(f"1.273.{800 + 20 * row};5,886;0,01;7,848\n" for row in range(9))
    recording, _ = read(f"time (ms);ax;ay;az\n{rows}")
    assert recording.start_ns == 1_273_800 * 10**6
    assert recording.stream("acc").values[0].tolist() == pytest.approx([5.886, 0.01, 7.848])


def test_a_mark_that_could_be_either_is_asked_for():
    text = "ax\tay\taz\n" + "5,886\t1,000\t7,848\n" * 5
    with pytest.raises(InputError, match="--decimal"):
        read(text, rate_hz=50)
    assert read(text, rate_hz=50, decimal=",")[0].stream("acc").values[0, 0] == np.float32(5.886)


def test_a_code_page_is_named_or_warned_about():
    data = table(f"{HEADER},label", np.arange(9) / 50, *resting(9), ["бег"] * 9).encode("cp1251")
    assert read(data, encoding="cp1251")[0].spans[0].label == "бег"
    assert "--encoding" in read(data)[1][0]


def test_columns_that_are_not_understood_are_kept_apart():
    text = table(
        f"{HEADER},strain (Ohm),note", np.arange(9) / 50, *resting(9), range(9), ["Ann"] * 9
    )
    recording, warnings = read(text)
    assert [stream.samples.shape for stream in recording.streams] == [(9, 3)]
    kept = {column.name: (column.unit, column.values.tolist()) for column in recording.unknown}
    assert kept == {"strain (Ohm)": ("Ohm", list(range(9))), "note": ("", ["Ann"] * 9)}
    assert "'strain (Ohm)', 'note'" in warnings[0]


def test_sensors_of_different_rates_share_a_table():
    celsius = ["36.5" if row % 10 == 0 else "" for row in range(100)]
    recording, _ = read(table(f"{HEADER},temp (°C)", np.arange(100) / 50, *resting(100), celsius))
    assert [(len(s), s.rate_hz) for s in recording.streams] == [(100, 50), (10, 5)]


def test_two_ears_in_one_table_stay_apart():
    names = ",".join(f"{side}_acc_{axis}" for side in ("left", "right") for axis in "xyz")
    recording, _ = read(table(names, *resting(20), *-resting(20)), rate_hz=50)
    left, right = (recording.named_streams()[name].values for name in ("acc_left", "acc_right"))
    np.testing.assert_array_equal(left, -right)


@pytest.mark.parametrize(
    ("text", "options", "remedy"),
    [
        ("1,2,3\n4,5,6\n", {}, "--columns"),
        (CLEAN, {"columns": ("time", "acc_x")}, "2 columns are named, but the file has 4"),
        (HEADER + "\n", {}, "no rows"),
        ("", {}, "empty"),
    ],
)
def test_unusable_tables_say_what_to_do(text, options, remedy):
    with pytest.raises(InputError, match=remedy):
        read(text, **options)
