"""Tables that hold more than one clock, device or sensor, and tables that only look plain."""

import io
from datetime import datetime, timedelta

import numpy as np
import pytest
import xlsxwriter

from ingest.errors import InputError
from ingest.signal_quality import assess_quality
from tests.samples import HEADER, read, resting, table, zipped

T = np.arange(1000) / 50
MS = 1_700_000_000_000 + 20 * np.arange(1000)
ACC = resting(1000)
AXES = "ax (m/s2),ay (m/s2),az (m/s2)"
GYRO = "gx (rad/s),gy (rad/s),gz (rad/s)"
NOISY = (25 + np.random.default_rng(0).normal(0, 0.01, 1000)).round(2)


def layout_of(text, name="sample.csv", **options):
    recording, _ = read(text, name, **options)
    streams = recording.named_streams().items()
    return {name: (len(s), round(s.rate_hz, 1), round(s.start_s, 3)) for name, s in streams}


def test_a_column_named_like_a_clock_is_not_taken_for_one_or_dropped():
    assert set(layout_of(table(f"{HEADER},T (C)", T, *ACC, NOISY))) == {"acc", "temperature"}
    recording, _ = read(table(f"{HEADER},T", T, *ACC, NOISY))
    assert (recording.streams[0].rate_hz, [c.name for c in recording.unknown]) == (50, ["T"])


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (
            "left_time,left_ax,left_ay,left_az,right_time,right_ax,right_ay,right_az",
            "acc_left acc_right",
        ),
        (f"time (s),{AXES},time (s),{GYRO}", "acc gyro"),
        (f"acc_time,{AXES},gyro_time,{GYRO}", "acc gyro"),
    ],
)
def test_each_sensor_keeps_its_own_clock(header, names):
    second = [[*column[:600], *[""] * 400] for column in (T / 2 + 3, *ACC)]
    first, other = names.split()
    assert layout_of(table(header, T, *ACC, *second)) == {
        first: (1000, 50, 0),
        other: (600, 100, 3),
    }


def test_devices_that_take_turns_are_told_apart():
    both = np.stack([ACC, -ACC], axis=2).reshape(3, -1)
    text = table(f"time,{AXES},side", np.repeat(MS, 2), *both, ["left", "right"] * 1000)
    assert layout_of(text) == {"acc_left": (1000, 50, 0), "acc_right": (1000, 50, 0)}
    assert (read(text)[0].streams[1].values == np.float32(-ACC.T)).all()


def test_rows_that_name_their_sensor():
    both = np.stack([ACC, ACC / 100], axis=2).reshape(3, -1)
    text = table("time,sensor,x,y,z", np.repeat(MS, 2), ["ACC", "GYRO"] * 1000, *both)
    assert layout_of(text, units={"gyro": "rad/s"}) == {"acc": (1000, 50, 0), "gyro": (1000, 50, 0)}


def test_sensors_written_in_alternating_blocks():
    rows = [
        f"{MS[row]}," + (",,,0.1,0.2,0.3" if gyro else "5.9,0.1,7.8,,,")
        for block in range(0, 1000, 10)
        for gyro in (False, True)
        for row in range(block, block + 10)
    ]
    text = "\n".join([f"time,{AXES},{GYRO}", *rows, ""])
    assert layout_of(text) == {"acc": (1000, 50, 0), "gyro": (1000, 50, 0)}


def test_two_people_in_one_file_are_refused():
    with pytest.raises(InputError, match="line 502: 'subject' changes here"):
        read(table(f"{HEADER},subject", T, *ACC, ["a"] * 500 + ["b"] * 500))


def test_pieces_are_joined_and_trials_are_warned_of():
    pieces = {f"{n}.csv": table(HEADER, T + 20 * n, *ACC) for n in (1, 0)}
    assert layout_of(zipped(pieces)) == {"acc": (2000, 50, 0)}
    _, warnings = read(zipped(dict.fromkeys(pieces, table(HEADER, T, *ACC))))
    assert "two acc streams are alike" in warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "rate_hz"),
    [
        (
            table(f"time,{AXES}", 12 * 10**14 + np.arange(1000) * 2_000_000, *ACC),
            {"rate_hz": 500},
            500,
        ),
        (table(f"time,sensor_id,{AXES}", T * 4, [1] * 1000, *ACC), {}, 12.5),
        (table(f"time,seconds_elapsed,{AXES}", MS * 10**6, T, *ACC), {}, 50),
        (table(f"Phone timestamp,{AXES}", MS, *ACC), {}, 50),
        (table(f",{AXES}", [f"0 days 00:00:{s:09.6f}" for s in T], *ACC), {}, 50),
        (table(HEADER, range(1, 1001), T, *ACC), {}, 50),
        (table("# time ax ay az", T, *ACC).replace(",", " "), {}, 50),
        ("# note\n" * 300 + table(HEADER, T, *ACC), {}, 50),
        (table("time,gFx,gFy,gFz,ax,ay,az", T, *ACC / 9.81, *ACC / 100), {}, 50),
        (table(f"{HEADER},hr", T, *ACC, ["NaN"] * 1000), {}, 50),
        (
            table("label," + HEADER + ",a,b,c,d", ["#1", "#2"] * 500, T, *ACC, *[[""] * 1000] * 4),
            {},
            50,
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_tables_as_other_programs_write_them(text, options, rate_hz):
    (acc,) = (s for s in read(text, **options)[0].streams if s.kind != "user_acc")
    assert acc.rate_hz == pytest.approx(rate_hz)
    np.testing.assert_allclose(acc.values, ACC.T, rtol=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table(f"time,{AXES}", 12 * 10**14 + np.arange(1000) * 2_000_000, *ACC), "--unit time=ns"),
        (table(HEADER, np.repeat(T, 2), *np.repeat(ACC, 2, axis=1)), "rows repeat another"),
        (table(HEADER, T, *np.c_[ACC[:, :700], ACC[:, 700:] / 9.81]), "for 30% of the time"),
        (table(HEADER, T, *np.where(T == 14, 784_800, ACC)), "first at 14.00 s"),
        (table("time (ms),hr", 1_700_000_000 + np.arange(99), [70] * 99), "Read as s"),
        (table("time (s),hr", MS[::50], [70] * 20), "Read as ms"),
        (
            table("time,hr", [f"{i // 60:02}:{i % 60:02}" for i in range(99)], [70] * 99),
            "minutes and",
        ),
    ],
    ids=lambda value: value[:25],
)
def test_doubts_are_said(text, words):
    assert words in " ".join(read(text)[1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(HEADER, T, *ACC, NOISY), "the rows have 5 columns, and the header names 4"),
        (
            table(f"{HEADER},label", T, *ACC, ["a"] * 997 + ['"b', "b", "b"]),
            "line 999: a quotation",
        ),
        (table("time,hr", ["1.70000E+12"] * 300 + ["1.70001E+12"] * 300, [70] * 600), "--rate"),
        (f"{HEADER}\n1.00,0,0,9.8\n0.98,0,0,9.8\n0.99,0,0,9.8\n", "--rate"),
    ],
    ids=lambda value: value[:25],
)
def test_what_cannot_be_settled_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_rows_without_values_are_missing_samples_and_keep_the_start():
    recording, _ = read(table(HEADER, T, *np.where(T < 3, np.nan, ACC)))
    (quality,) = assess_quality(recording)
    assert (quality.samples, quality.missing_values, recording.start_ns) == (1000, 450, 0)


def test_labels_are_text():
    labels = ["1.1"] * 300 + ["1.10"] * 300 + ["NaN"] * 400
    recording, _ = read(table(f"{HEADER},label", T, *ACC, labels))
    assert [span.label for span in recording.spans] == ["1.1", "1.10"]


def test_naming_the_columns_keeps_what_the_format_knows():
    text = table("timestamp,X,Y,Z", MS * 1000, *resting(1000, 16384).round())
    columns = ("time", "acc_x", "acc_y", "acc_z")
    assert set(layout_of(text, "Ear-L-ACCELEROMETER_1.csv", columns=columns)) == {"acc_left_bone"}


def test_gauss_is_not_g():
    text = table("time,X [G],Y [G],Z [G]", MS, *ACC / 12)
    assert set(layout_of(text, "Polar_Sense_MAGN.txt")) == {"mag"}


@pytest.mark.parametrize("named", [True, False], ids=["with a header", "older"])
def test_openbci_losses_are_found_from_the_sample_index(named):
    lost = [*range(3000, 3020), *range(6000, 6700)]
    kept = np.delete(np.arange(10_000), lost)
    arrivals_ms = 1_700_000_000_000 + (kept // 120 + 1) * 480
    head = f"%OpenBCI Raw {'EXG' if named else 'EEG'} Data\n%Number of channels = 1\n"
    head += "%Sample Rate = 250 Hz" + "\nSample Index, EXG Channel 0, Timestamp" * named
    (eeg,) = read(table(head, kept % 256, kept / 7, arrivals_ms))[0].streams
    np.testing.assert_allclose(eeg.times_s, kept / 250)


def test_a_workbooks_dates_across_midnight():
    file = io.BytesIO()
    with xlsxwriter.Workbook(
        file, {"in_memory": True, "default_date_format": "yyyy-mm-dd hh:mm:ss"}
    ) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", "hr"])
        for row in range(9):
            sheet.write_row(row + 1, 0, [datetime(2024, 5, 17, 23, 59, 55) + timedelta(0, row), 70])
    assert read(file.getvalue())[0].streams[0].times_s.tolist() == pytest.approx(range(9), abs=1e-3)
