"""Which rows are samples, when each was taken, and whose they are."""

import numpy as np
import pytest

from ingest.errors import InputError
from tests.ingest.head_motion import COLUMNS, TRUTH, T, check, export, moments
from tests.ingest.remedies import follow_remedy
from tests.samples import read, table, zipped

ACC = TRUTH["acc"].round(5)
KEPT = np.delete(np.arange(600), np.s_[200:300])


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_without_a_clock_empty_rows_keep_their_place(separator):
    rows = export("ax,ay,az", "m/s2").splitlines()
    rows[201:301] = [",,"] * 100
    text = "\n".join([*rows, ",,", ",,", ""]).replace(",", separator)
    acc = follow_remedy(text, true_rate_hz=50).stream("acc")
    np.testing.assert_allclose(acc.times_s, T)
    np.testing.assert_allclose(acc.values[KEPT], ACC[KEPT], atol=1e-4)
    assert np.isnan(acc.values[200:300]).all()


@pytest.mark.parametrize("empty", ["", '""'])
def test_an_empty_line_in_one_column_is_a_missing_sample(empty):
    (hr,) = read(f"hr\n70\n71\n{empty}\n73\n74\n", rate_hz=1)[0].streams
    np.testing.assert_array_equal(hr.values[:, 0], [70, 71, np.nan, 73, 74])


def test_double_spacing_is_no_loss():
    (hr,) = read("hr\n\n70\n\n71\n\n72\n\n73\n\n74\n", rate_hz=1)[0].streams
    assert hr.values[:, 0].tolist() == [70, 71, 72, 73, 74]


@pytest.mark.parametrize("name", ["PacketCounter", "seq", "sample_index", "Frame", "time", ""])
@pytest.mark.parametrize(
    "counts",
    [KEPT, KEPT % 256, (KEPT + 65_290) % 65_536, KEPT * 2 + 7, KEPT // 4],
    ids=["plain", "a byte", "wraps in the gap", "by twos", "packets of four"],
)
def test_a_counter_shows_gaps(name, counts):
    if name == "time" and counts is not KEPT:
        name = "counter"
    acc = read(table(f"{name},ax,ay,az", counts, *ACC[KEPT].T), rate_hz=50)[0].stream("acc")
    np.testing.assert_allclose(acc.times_s, T[KEPT])


def test_a_step_counter_is_no_sample_counter():
    recording, _ = read(table("step_counter,ax,ay,az", KEPT, *ACC[KEPT].T), rate_hz=50)
    np.testing.assert_allclose(recording.streams[0].times_s, T[:500])
    assert [column.name for column in recording.unknown] == ["step_counter"]


@pytest.mark.parametrize(
    ("name", "values", "names"),
    [
        ("side", ("left", "right"), "acc_left acc_right"),
        ("bud", ("L", "R"), "acc_left acc_right"),
        ("worn_at", ("Left ear", "Right ear"), "acc_left acc_right"),
        ("device_id", ("1", "2"), "acc acc_2"),
        ("position", ("head", "wrist"), "acc acc_2"),
    ],
)
def test_blocks_are_split_like_rows_that_alternate(name, values, names):
    first, second = (export("", f"ms|g|{value}") for value in values)
    check(read(f"time,ax,ay,az,{name}\n{first}{second}")[0], names)


def test_sides_in_blocks_need_no_clock():
    text = "side,ax,ay,az\n" + export("", "left g") + export("", "right g")
    check(read(text, rate_hz=50)[0], "acc_left acc_right")


def test_a_direction_of_turning_is_no_side():
    turning = ["left"] * 200 + ["right"] * 200 + ["left"] * 200
    check(read(table("time (s),ax,ay,az,direction", T, *ACC.T, turning))[0], "acc")


def test_sensors_in_blocks_get_their_units_from_each_other():
    text = "time,sensor,x,y,z\n" + export("", "ms gyro deg/s") + export("", "ms accel g")
    check(read(text)[0], "acc gyro")


def test_a_marker_row_is_no_sample():
    rows = export("time,ax,ay,az,event", "unix|g|").splitlines()
    rows.insert(101, rows[100].partition(",")[0] + ",,,,blink")
    check(read("\n".join([*rows, ""]))[0], "acc")


@pytest.mark.parametrize(
    ("shared", "stamps"),
    [("Phone timestamp", moments("%Y-%m-%dT%H:%M:%S.%3")), ("uptime (ms)", COLUMNS["ms"])],
)
@pytest.mark.parametrize("own", ["ns", "unix_ms"])
def test_files_that_share_any_clock_column_use_it(shared, stamps, own):
    files = {
        "acc.csv": table(
            f"{shared},sensor time,ax,ay,az", stamps[150:], COLUMNS[own][150:], *ACC[150:].T
        ),
        "hr.csv": table(f"{shared},hr", stamps[::50], [70] * 12),
    }
    recording, warnings = read(zipped(files))
    assert {s.kind: round(s.start_s, 3) for s in recording.streams} == {"acc": 3, "heart_rate": 0}
    assert not any("share no clock" in warning for warning in warnings)


def test_a_jittered_clock_of_one_hertz_is_no_row_counter():
    times_s = (np.arange(100) + np.random.default_rng(0).uniform(0, 0.05, 100)).round(3)
    (hr,) = read(table("time,hr", times_s, [70] * 100))[0].streams
    np.testing.assert_allclose(hr.times_s, times_s - times_s[0])


def test_heartbeats_are_timed_by_their_intervals():
    (hr,) = read("Average,RRData\n70.1,800\n71.5,750\n72.2,900\n", "HR.csv")[0].streams
    assert (hr.times_s.tolist(), hr.values[:, 0].tolist()) == ([0, 0.75, 1.65], [70.1, 71.5, 72.2])


def test_a_table_without_names_suggests_those_that_its_values_show():
    text = export("", "row g")
    with pytest.raises(InputError, match="--columns other1,acc_x,acc_y,acc_z"):
        read(text)
    check(follow_remedy(text, true_rate_hz=50), "acc")


@pytest.mark.parametrize(
    ("comment", "rate_hz"),
    [
        ("Sample rate: 120.0Hz", 120),
        ("Sampling frequency (kHz) = 1.5", 1500),
        ("sampling_rate: 1,000 Hz", 1000),
        ("fs = 1.000000e+02", 100),
        ("sampled at 12,5 Hz", 12.5),
        ("low-pass filtered at 20 Hz", None),
        ("cutoff_frequency: 5 Hz", None),
        ("baud_rate: 9600", None),
        ("audio sample rate: 16000 Hz", None),
        ("Sample rate: 1.000 Hz", None),
        ("Sample rate: 1/60 Hz", None),
    ],
)
def test_only_a_sampling_rate_is_taken_from_a_comment_and_never_over_a_clock(comment, rate_hz):
    text = export(f"# {comment}\nax,ay,az", "g")
    recording = read(text)[0] if rate_hz else follow_remedy(text, true_rate_hz=50)
    assert recording.streams[0].rate_hz == pytest.approx(rate_hz or 50)
    check(read(export(f"# {comment}\ntime,ax,ay,az", "ms g"))[0], "acc")


@pytest.mark.parametrize("header", [",PacketCounter", "index,seq", "index,n"])
def test_a_row_index_does_not_hide_the_counter(header):
    text = table(f"{header},ax,ay,az", range(500), KEPT, *ACC[KEPT].T)
    np.testing.assert_allclose(read(text, rate_hz=50)[0].streams[0].times_s, T[KEPT])


def test_an_index_that_restarts_invents_no_gap():
    check(read(table(",ax,ay,az", np.arange(600) % 250, *ACC.T), rate_hz=50)[0], "acc")


def test_an_even_clock_spaces_the_samples_and_a_coarse_one_dates_them():
    text = table("time,utc,ax,ay,az", T[KEPT], T[KEPT].astype(int) + 1_700_000_000, *ACC[KEPT].T)
    recording, _ = read(text)
    np.testing.assert_allclose(recording.streams[0].times_s, T[KEPT])
    assert recording.start_ns == 17 * 10**17


def test_only_each_packets_first_sample_needs_a_time():
    stamps = [stamp if row % 20 == 0 else "" for row, stamp in enumerate(COLUMNS["ns"][KEPT])]
    acc = read(table("time (ns),ax,ay,az", stamps, *ACC[KEPT].T))[0].streams[0]
    np.testing.assert_allclose(acc.times_s, T[KEPT])


def test_a_coarse_timers_jitter_does_not_raise_the_rate():
    ticks = np.floor((np.arange(3000) * 0.0203) / 0.012) * 0.012
    (ppg,) = read(table("time (s),ppg", ticks.round(3), COLUMNS["counts"].repeat(5)))[0].streams
    assert ppg.rate_hz == pytest.approx(1 / 0.0203, rel=0.005)


def test_a_spreadsheets_dates():
    days = [f"{45356.5 + second / 86400:.11f}" for second in T]
    recording, _ = read(table("time,ax,ay,az", days, *ACC.T))
    check(recording, "acc")
    assert recording.start_ns / 1e9 == pytest.approx(1_709_640_000, abs=1e-3)


def test_an_hour_that_a_named_zone_has_twice():
    stamps = [f"2023-10-29 {time} Europe/Berlin" for time in ("02:59:58", "02:59:59", "02:00:00")]
    recording, _ = read(table("time,hr", stamps, [70] * 3))
    assert recording.streams[0].times_s.tolist() == [0, 1, 2]
    assert recording.start_ns == 1_698_541_198 * 10**9


def test_a_first_row_of_settings_is_no_sample():
    recording, warnings = read(export("ax,ay,az\n100,16,2000", "m/s2"), rate_hz=50)
    check(recording, "acc")
    assert "line 2" in warnings[0]


def test_a_summary_above_the_samples_is_not_the_table():
    summary = "Name,Date,Start time,HR sit\nA,05-03-2024,10:15:00,60\nRate,Time,HR (bpm),Power"
    rows = [f"00:00:{second:02}" for second in range(40)]
    (hr,) = read(table(summary, [1] + [""] * 39, rows, [70] * 40, [""] * 40))[0].streams
    assert (hr.rate_hz, hr.values[:, 0].tolist()) == (1, [70] * 40)


def test_devices_in_turns_are_split_whatever_their_column_is_called():
    both = np.stack([ACC, -ACC], axis=1).reshape(-1, 3)
    stamps = np.repeat(COLUMNS["ms"], 2) + np.tile([0, 3], 600)
    first, second = read(table("time,ax,ay,az,k", stamps, *both.T, [1, 2] * 600))[0].streams
    np.testing.assert_allclose([first.values, second.values], [ACC, -ACC], atol=1e-5)


def test_a_foot_that_changes_with_each_step_is_no_side():
    feet = np.tile(["left"] * 5 + ["right"] * 5, 60)
    check(read(table("time (s),ax,ay,az,foot", T, *ACC.T, feet))[0], "acc")


def test_a_column_that_is_named_side_splits_the_rows():
    text = export("", "g left") + export("", "g right")
    recording, _ = read(text, columns=("acc_x", "acc_y", "acc_z", "side"), rate_hz=50)
    check(recording, "acc_left acc_right")


def test_dated_readings_out_of_order_are_sorted():
    stamps = [f"2025-02-25 07:{minute}:00" for minute in (10, 16, 13, 20, 25)]
    (hr,) = read(table("date,hr", stamps, [70, 72, 71, 73, 74]))[0].streams
    assert hr.times_s.tolist() == [0, 180, 360, 600, 900]
    assert hr.values[:, 0].tolist() == [70, 71, 72, 73, 74]


def test_the_column_numbers_that_pandas_writes_are_no_sample():
    (ppg,) = read(export("0", "counts"), columns=("ppg",), rate_hz=50)[0].streams
    assert ppg.values[:, 0].tolist() == COLUMNS["counts"].tolist()


def test_a_column_with_one_usual_value_splits_nothing():
    accuracy = [3] * 20 + [21, 3, 23, 3, 22, 3]
    north = 48 + np.arange(26) * 1e-5 + np.where(np.array(accuracy) > 3, 1e-3, 0)
    (track,) = read(table("time (s),lat,lon,k", range(26), north, north / 4, accuracy))[0].streams
    assert len(track) == 26
