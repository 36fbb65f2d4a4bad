from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ingest.errors import InputError
from ingest.signal_quality import assess_quality
from tests.samples import read, resting, table, timed_table

UNIX_S = 1_700_000_000
TRUE_S = np.arange(1500) / 50


def times_of(stamps, **options):
    recording, warnings = read(timed_table(stamps), units={"acc": "m/s^2"}, **options)
    np.testing.assert_array_equal(
        recording.stream("acc").values, np.float32(resting(len(stamps)).T)
    )
    return recording.stream("acc").times_s, " ".join(warnings)


@pytest.mark.parametrize("start_s", [0, 1273, 2117, UNIX_S])
@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_any_unit_since_boot_or_1970(start_s, per_second):
    ticks = start_s * per_second + np.arange(1500) * (per_second // 50)
    times_s, warnings = times_of(start_s + TRUE_S if per_second == 1 else ticks)
    np.testing.assert_allclose(times_s, TRUE_S, atol=1e-6)
    assert not warnings


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S.%f +0000",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%H:%M:%S.%f",
        "%M:%S.%f",
    ],
)
def test_text_times_across_midnight(style):
    start = datetime(2024, 3, 4, 23, 59, 50, tzinfo=UTC)
    stamps = [(start + timedelta(seconds=s)).strftime(style) for s in TRUE_S]
    np.testing.assert_allclose(times_of(stamps)[0], TRUE_S, atol=1e-6)


def test_a_change_of_time_zone_is_no_jump():
    stamps = ["2024-10-27T02:59:59.96+02:00", "2024-10-27T02:59:59.98+02:00"]
    stamps += ["2024-10-27T02:00:00.00+01:00"]
    np.testing.assert_allclose(times_of(stamps)[0], [0, 0.02, 0.04])


def test_a_sensors_own_jitter_and_gaps_are_kept():
    true_s = np.delete(TRUE_S + np.random.default_rng(0).uniform(0, 0.004, 1500), np.s_[700:800])
    recording, _ = read(timed_table(UNIX_S + true_s))
    np.testing.assert_allclose(recording.stream("acc").times_s, true_s - true_s[0], atol=1e-6)
    (quality,) = assess_quality(recording)
    assert (quality.gaps, round(quality.rate_hz), round(quality.longest_gap_s)) == (1, 50, 2)
    assert quality.loss == pytest.approx(100 / 1500, abs=0.002)


@pytest.mark.parametrize("interval_s", [0.03, 0.045, 0.1, 0.2])
@pytest.mark.parametrize("lost", [0, 25, 400])
@pytest.mark.parametrize("rate_hz", [49.3, 100])
def test_bursts_are_spread_and_a_gap_stays_a_gap(interval_s, lost, rate_hz):
    true_s = np.delete(np.arange(3000) / rate_hz, np.s_[1200 : 1200 + lost * round(rate_hz / 50)])
    burst = np.ceil(true_s / interval_s).astype(int)
    arrival_s = burst * interval_s + np.random.default_rng(1).uniform(0, 0.004, 10_000)[burst]
    times_s, warnings = times_of(np.round((UNIX_S + arrival_s) * 1000).astype(np.int64))
    error_s = times_s - true_s
    assert np.abs(error_s - np.median(error_s)).max() < 0.02
    assert np.count_nonzero(np.diff(times_s) > 0.1) == bool(lost)
    assert "recovered" in warnings


def test_a_stall_that_the_link_makes_up_for_is_no_gap():
    arrival_s = np.ceil(TRUE_S / 0.06) * 0.06
    arrival_s[(arrival_s > 10) & (arrival_s < 11.5)] = 11.5
    times_s, _ = times_of(np.round((UNIX_S + arrival_s) * 1000).astype(np.int64))
    assert np.abs(times_s - TRUE_S).max() < 0.03


@pytest.mark.parametrize("rate_hz", [25, 48.6, 100])
def test_whole_seconds_with_a_gap(rate_hz):
    true_s = 0.37 + np.arange(round(60 * rate_hz)) / rate_hz
    true_s = true_s[(true_s < 20.6) | (true_s > 31.2)]
    times_s, _ = times_of(UNIX_S + true_s.astype(int))
    assert np.abs(times_s - (true_s - true_s[0])).max() < 2 / rate_hz


@pytest.mark.parametrize(
    "stamps",
    [
        ["1.56404E+12"] * 300,
        ["1.56404E+12"] * 150 + ["1.56405E+12"] * 150,
        ["1.564041E+12"] * 100 + ["1.564042E+12"] * 100 + ["1.564043E+12"] * 100,
        [f"2024-05-17 14:0{row // 100}" for row in range(300)],
        [UNIX_S] * 200 + [UNIX_S + 1] * 100,
        list(range(300)),
    ],
    ids=["one", "two", "three", "minutes", "no whole second", "row numbers"],
)
def test_a_lost_clock_asks_for_the_rate(stamps):
    with pytest.raises(InputError, match="--rate"):
        times_of(stamps)
    times_s, warnings = times_of(stamps, rate_hz=25)
    np.testing.assert_allclose(times_s, np.arange(300) / 25)
    assert "given rate" in warnings


def test_a_second_clock_stands_in_for_a_rounded_one():
    header = "epoch (ms),elapsed (s),x-axis (m/s2),y-axis (m/s2),z-axis (m/s2)"
    recording, _ = read(table(header, ["1.56849E+12"] * 1500, TRUE_S, *resting(1500)))
    assert recording.stream("acc").rate_hz == 50


def test_a_usable_clock_beats_the_given_rate_with_a_warning():
    times_s, warnings = times_of(UNIX_S + TRUE_S, rate_hz=100)
    assert times_s[-1] == pytest.approx(TRUE_S[-1])
    assert "measure 50 Hz" in warnings


@pytest.mark.parametrize("jump_ms", [-500_000, UNIX_S * 1000], ids=["restart", "set to 1970"])
def test_a_clock_jump_becomes_a_marked_gap(jump_ms):
    stamps = 500_000 + np.arange(1500) * 20
    stamps[600:] += jump_ms
    times_s, warnings = times_of(stamps)
    assert np.delete(np.diff(times_s), 599) == pytest.approx(0.02, abs=1e-6)
    assert np.diff(times_s)[599] == pytest.approx(1)
    assert "line 602: the clock jumps" in warnings


def test_one_wild_timestamp_is_mended():
    stamps = 500_000 + np.arange(1500) * 20
    stamps[600] = 0
    times_s, warnings = times_of(stamps)
    np.testing.assert_allclose(times_s, TRUE_S, atol=1e-9)
    assert "line 602" in warnings


def test_a_counter_that_overflows():
    times_s, _ = times_of((2**32 - 10**7 + np.arange(1500) * 20_000) % 2**32)
    np.testing.assert_allclose(times_s, TRUE_S, atol=1e-9)


@pytest.mark.parametrize("order", ["as text", "newest first"])
def test_rows_in_another_order_are_put_right(order):
    header, *rows = timed_table(90_000 + np.arange(1500) * 20).splitlines()
    rows = sorted(rows) if order == "as text" else rows[::-1]
    recording, warnings = read("\n".join([header, *rows, ""]))
    np.testing.assert_array_equal(recording.stream("acc").values, np.float32(resting(1500).T))
    assert "put in time order" in warnings[0]


def test_two_devices_in_one_file_are_refused():
    stamps = np.arange(1500) * 10 + np.tile([0, 900_000], 750)
    with pytest.raises(InputError, match="time runs backwards"):
        times_of(stamps)


@pytest.mark.parametrize("slow_hz", [10, 25, 50])
@pytest.mark.parametrize("fast_hz", [100, 190, 200, 210, 400])
def test_right_times_stay_when_the_rate_rises(slow_hz, fast_hz):
    times_s = np.r_[np.arange(30 * slow_hz) / slow_hz, 30 + np.arange(5 * fast_hz) / fast_hz]
    times_s = np.round(times_s + np.random.default_rng(0).uniform(0, 4e-4, len(times_s)), 6)
    (acc,) = read(timed_table(times_s, "time (s),acc_x,acc_y,acc_z"))[0].streams
    assert np.allclose(acc.times_s, times_s - times_s[0], atol=1e-6)


def test_a_change_of_rate_is_not_taken_for_bursts():
    true_s = np.concatenate([np.arange(1500) / 25, 60 + np.arange(1500) / 800])
    recording, _ = read(timed_table(true_s, "time (s),ax,ay,az"))
    np.testing.assert_allclose(recording.stream("acc").times_s, true_s)
    assert assess_quality(recording)[0].fastest_rate_hz == pytest.approx(800)


def test_a_wrong_time_unit_is_overruled_in_a_header_and_refused_when_given():
    recording, warnings = read(timed_table(np.arange(1500) * 20, "time (s),ax,ay,az"))
    assert recording.stream("acc").rate_hz == 50
    assert "header says that time is in s" in warnings[0]
    with pytest.raises(InputError, match="--unit time=ms"):
        read(timed_table(np.arange(1500) * 20), units={"time": "s"})


def test_quality_counts_clipping_flat_channels_and_missing_values():
    x, y, z = resting(1500)
    x[100:104], y[:], z[7] = 19.6, 0.25, np.nan
    (quality,) = assess_quality(read(table("time (s),ax,ay,az", TRUE_S, x, y, z))[0])
    assert (quality.clipped, quality.flat_channels, quality.missing_values) == (3, ("y",), 1)
    assert quality.mean == pytest.approx([x.mean(), 0.25, np.nanmean(z)])
    assert quality.std == pytest.approx([x.std(), 0, np.nanstd(z)])
