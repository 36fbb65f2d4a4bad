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
