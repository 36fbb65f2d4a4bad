"""Headers as strangers write them: read by their words, and where those fail, by the values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.errors import InputError
from ingest.stream_kinds import QUANTITY_SPECS
from ingest.tables.column_names import parse_column_name
from tests.ingest.head_motion import COLUMNS, START, check, export
from tests.samples import read


def xyz(form):
    return ",".join(form.replace("#", axis) for axis in "XYZ")


def cases(*rows):
    return pytest.mark.parametrize(("header", "contents", "names"), rows, ids=lambda v: v[:30])


@cases(
    (f"timestamps,{xyz('accels_#')}", "s m/s2", "acc"),
    (f"millis,{xyz('Ac#')},Tmp,{xyz('Gy#')}", "ms g 36 deg/s", "acc gyro temperature"),
    (f"SamplingTime,{xyz('#Accl')},{xyz('#Gyro')}", "unix g deg/s", "acc gyro"),
    (
        f"t_ms,{xyz('acc_#_m_s2')},{xyz('gyro_#_rad_s')},qw,qx,qy,qz",
        "ms m/s2 rad/s wxyz",
        "acc gyro orientation",
    ),
    (f"time,{xyz('L_a#')},{xyz('R_a#')}", "s g g", "acc_left acc_right"),
    (f"time,{xyz('acc1_#')},{xyz('acc2_#')}", "s g g", "acc acc_2"),
    (f"time,{xyz('a#')},{xyz('a#')}", "s g m/s2", "acc acc_2"),
    ("time,accel[0],accel[1],accel[2]", "s g", "acc"),
    ("t,head_acc_AP,head_acc_ML,head_acc_V,gyr_pa,gyr_ml,gyr_si", "s m/s2 deg/s", "acc gyro"),
    (f"Zeit (s),{xyz('Beschleunigung # (m/s^2)')}", "s m/s2", "acc"),
    (f"Time (s),{xyz('Linear Acceleration # (m/s^2)')}", "s jolts", "user_acc"),
    (f"time,{xyz('accelerationIncludingGravity.#')}", "s m/s2", "acc"),
    (
        f"#timestamp [ns],{xyz('w_B_# [rad s^-1]')},{xyz('a_B_# [m s^-2]')}",
        "ns rad/s m/s2",
        "acc gyro",
    ),
    (f"Accelerometer,,,Gyroscope,,,\n{xyz('#')},{xyz('#')},time", "g deg/s s", "acc gyro"),
    (
        f"B1,B1,B1,B1\nTime,{xyz('Low Noise Accel #')}\nCAL,CAL,CAL,CAL\nmSecs,{xyz('m/(sec^2)')}",
        "ms m/s2",
        "acc",
    ),
    ("# fs = 50\n# columns: ax, ay, az", "g", "acc"),
    ("# time; ax; ay; az; mx; my; mz\n# units: s; g; g; g; uT; uT; uT", "s g uT", "acc mag"),
    (
        '# {"sampling rate": 50, "column": ["nSeq", "RESP", "EDA"]}',
        "row counts 650",
        "respiration eda",
    ),
    (
        f"Created By ActiGraph at 50 Hz ---\nSerial Number: A1\n{xyz('Accelerometer #')}",
        "g",
        "acc",
    ),
    ("timestamps,TP9,AF7,AF8,Right AUX", "unix uV noise", "eeg"),
    ("time,ELA,ELB,ERA", "s uV", "eeg"),
    ("time,L1 (uV),R4a (uV),R4b (uV)", "s uV", "eeg"),
    ("millis,Red,IR", "ms counts counts", "ppg"),
    (
        "time,RESP,PLETH,II (mV),EMG1,SpO2 (%)",
        "s noise noise noise noise 65",
        "respiration ppg ecg emg spo2",
    ),
    (
        "time,temp,humidity,pressure,CO2,IAQ,lux",
        "s 36 36 1000 650 65 650",
        "temperature humidity pressure co2 iaq light",
    ),
    (f"reaction_time,time,{xyz('a#')}", "noise s g", "acc"),
    (f"dt,{xyz('a#')}", "20 g", "acc"),
)
def test_names_are_read_by_their_words(header, contents, names):
    check(read(export(header, contents))[0], names)


@cases(
    (f"time,{xyz('#')}", "s g", "acc"),
    ("time,u,v,k", "s m/s2", "acc"),
    (f"time,{xyz('grav_#')},{xyz('acc_#')}", "s down_g jolts_g", "acc"),
    (f"time,{xyz('g#')},{xyz('a#')}", "s down_g jolts_g", "acc"),
    (f"time,{xyz('one_#')},{xyz('two_#')}", "s down jolts", "acc"),
    (f"time,{xyz('a#')},{xyz('angle#')},{xyz('rot_#')}", "s g angles deg/s", "acc gyro"),
    (f"time,{xyz('orientation.#')},orientation.w", "s xyzw", "orientation"),
    (f"when,{xyz('a#')}", "%Y-%m-%d %H:%M:%S.%3|g", "acc"),
    ("", "unix_ms g deg/s walking", "acc gyro"),
    ("", "33 walking ns m/s2", "acc"),
    ("time,room_temp", "s 36", "temperature"),
)
def test_values_decide_what_names_leave_open_and_each_guess_is_said(header, contents, names):
    recording, warnings = read(export(header, contents))
    check(recording, names)
    assert any("ead as" in warning and "no stated unit" not in warning for warning in warnings)


@cases(
    (f"time (s),{xyz('pos_#')}", "s g", ""),
    (f"time (s),{xyz('# (a.u.)')}", "s field", ""),
    (f"time (s),{xyz('#')}", "s down_g", ""),
    (f"time (s),{xyz('acc_#_mean')},{xyz('gyro_bias_#')}", "s jolts deg/s", ""),
    (
        "time (s),battery_temp,hr_max,Breathing [rpm],eeg_alpha,GSR (kOhm)",
        "s 36 65 65 noise 650",
        "",
    ),
    ("time (s),A1,A2,T1", "s uV", ""),
    (f"time (s),{xyz('a#')},temp,pressure", "s g warm noise", "acc"),
)
def test_what_only_looks_like_a_sensor_is_kept_as_unknown(header, contents, names):
    recording, _ = read(export(header, contents))
    check(recording, names)
    assert len(recording.unknown) == header.count(",") - 3 * bool(names)


@pytest.mark.parametrize(
    ("name", "header", "contents", "names"),
    [
        (
            "dot.csv",
            f"PacketCounter,SampleTimeFine,{xyz('Acc_#')},{xyz('Gyr_#')},{xyz('Mag_#')}",
            "row us m/s2 deg/s field",
            "acc gyro",
        ),
        (
            "mt.csv",
            f"// Update Rate: 50.0Hz\nPacketCounter,SampleTimeFine,"
            f"{xyz('FreeAcc_#')},{xyz('Gyr_#')},Quat_q0,Quat_q1,Quat_q2,Quat_q3",
            "row ticks jolts rad/s wxyz",
            "user_acc gyro orientation",
        ),
        (
            "Polar_PPG.txt",
            "Phone timestamp,sensor timestamp [ns],channel 0,channel 1,ambient",
            "%Y-%m-%dT%H:%M:%S.%3|ns|counts|counts|counts",
            "ppg",
        ),
        (
            "Polar_ECG.txt",
            "Phone timestamp,sensor timestamp [ns],timestamp [ms],ecg [uV]",
            "%Y-%m-%dT%H:%M:%S.%3|ns|ms|650",
            "ecg",
        ),
        ("Pressure.csv", "Time (s),X (hPa)", "s 1000", "pressure"),
        (
            "a.csv",
            f"loggingTime(txt),locationTimestamp_since1970(s),locationLatitude(WGS84),locationLongitude(WGS84),{xyz('accelerometerAcceleration#(G)')},{xyz('motionRotationRate#(rad/s)')}",
            "%Y-%m-%d %H:%M:%S.%3 +0100|0|0|0|g|rad/s",
            "acc gyro",
        ),
        (
            "a.csv",
            f"time_stamp,alsVis,ps1,ps2,ps3,{xyz('#')}",
            "s 650 counts counts counts g",
            "acc ppg",
        ),
        (
            "a.csv",
            f"Shimmer_A1_Timestamp_Unix_CAL,{xyz('Shimmer_A1_Accel_WR_#_CAL')},Shimmer_A1_PPG_A13_CAL\nms,{xyz('m/(s^2)')},mV",
            "unix_ms m/s2 650",
            "acc ppg",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_reference_devices(name, header, contents, names):
    check(read(export(header, contents), name)[0], names)


@pytest.mark.parametrize("start", ["1700000000.000000", "2023-11-14 22:13:20"])
@pytest.mark.parametrize(
    ("name", "rate_hz", "row", "kind", "expected"),
    [
        ("ACC.csv", 32, "0,0,64", "acc", [0, 0, 9.80665]),
        ("BVP.csv", 64, "-3.5", "ppg", [-3.5]),
        ("EDA.csv", 4, "0.25", "eda", [0.25]),
        ("P1_TEMP.csv", 4, "33.5", "temperature", [33.5]),
        ("renamed.csv", 1, "71.0", "heart_rate", [71]),
    ],
)
def test_an_e4s_start_and_rate_are_no_samples(start, name, rate_hz, row, kind, expected):
    above = [", ".join([str(cell)] * len(expected)) for cell in (start, f"{rate_hz}.000000")]
    recording, _ = read("\n".join([*above, *[row] * 100, ""]), name)
    (stream,) = recording.streams
    assert (stream.kind, stream.rate_hz, recording.start_ns) == (kind, rate_hz, 17 * 10**17)
    np.testing.assert_allclose(stream.values, [expected] * 100, rtol=1e-6)


@pytest.mark.parametrize(
    ("style", "hours_east"),
    [
        ("%d-%b-%Y %H:%M:%S.%3", 0),
        ("%d %B %Y %H:%M:%S.%f", 0),
        ("%b %d, %Y %I:%M:%S.%3 %p", 0),
        ("%a %b %d %H:%M:%S.%3 CET %Y", 1),
        ("%a %b %d %H:%M:%S.%3 GMT+01:00 %Y", 1),
        ("%Y-%m-%d %H:%M:%S.%3 PDT", -7),
        ("%Y-%m-%d %H:%M:%S.%3+0200 [Europe/Athens]", 2),
        ("%Y-%m-%dT%H.%M.%S.%3", 0),
        ("%Y_%m_%d_%H_%M_%S_%3", 0),
        ("%Y%m%d_%H%M%S_%3", 0),
        ("%Y%m%d%H%M%S%3", 0),
        ("%H%M%S.%3", None),
    ],
)
def test_dates_as_people_write_them(style, hours_east):
    recording, _ = read(export("time;ax;ay;az", f"{style}|g", ";"))
    check(recording, "acc")
    if hours_east is not None:
        since_1970 = START - type(START)(1970, 1, 1)
        assert recording.start_ns == (int(since_1970.total_seconds()) - 3600 * hours_east) * 10**9


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("time,accel,gyro (deg/s)\n", '{0},"[{1}, {2}, {3}]","[{4}, {5}, {6}]"'),
        ("", "t={0} ax:{1} ay:{2} az:{3} gx:{4} gy:{5} gz:{6}"),
        ("Ready\n", "Time: {0}, Accel X: {1}, Y: {2}, Z: {3}, Gyro X: {4}, Y: {5}, Z: {6}"),
        ("", "time {0} accel: [{1}, {2}, {3}] gyro: [{4}, {5}, {6}]"),
    ],
)
def test_values_packed_in_a_cell_or_named_on_each_line(header, line):
    rows = (row.split(",") for row in export("", "ms g deg/s").splitlines())
    check(read(header + "".join(line.format(*row) + "\n" for row in rows))[0], "acc gyro")


def test_one_column_with_decimal_commas():
    text = export("temperature", "36").replace(".", ",")
    values = read(text, rate_hz=4)[0].stream("temperature").values
    np.testing.assert_allclose(values[:, 0], COLUMNS["36"], atol=1e-6)


def test_a_programs_own_notation_is_kept_whole_and_the_message_says_so():
    recording, warnings = read("96\n" + "[-3812, -1144, -1088] [171, 150, -368]\n" * 50)
    assert (recording.streams, len(recording.unknown)) == ((), 1)
    assert "kept whole" in warnings[0]


_WORDS = "acc gyro time eeg hr q ppg lat date counter dt label x y z w 1 2 left g ms raw mean Fp1"
_NAMES = st.lists(st.sampled_from([*_WORDS.split(), "(g)", "[s]", "(", "%", "µ"]), max_size=4)
_CELLS = st.sampled_from(
    [
        "0",
        "1",
        "-1",
        "9.81",
        "",
        "1e308",
        "nan",
        "left",
        "[1.0 2 3]",
        "10:00:01",
        "5 Mar 2024 1:02",
        "1700000000",
        "20240517140359",
        "x:1",
    ]
)


@given(st.text(max_size=40) | _NAMES.map("_".join))
def test_a_statistic_is_never_a_sensor_whatever_else_its_name_says(name):
    assert parse_column_name(f"std_{name}").role not in QUANTITY_SPECS


@pytest.mark.slow
@settings(max_examples=400, deadline=None)
@given(st.data())
def test_any_table_is_read_or_refused(data):
    width = data.draw(st.integers(1, 7))
    names = data.draw(st.lists(_NAMES.map("_".join), min_size=width, max_size=width))
    kinds = st.sampled_from(["s", "row", "noise", "65", "unix_ms"]) | _CELLS.map(lambda c: c or " ")
    contents = "|".join(data.draw(st.lists(kinds, min_size=width, max_size=width))) + "|g"
    lines = export(data.draw(st.sampled_from(["", ",".join([*names, "ax,ay,az"])])), contents)
    rows = [line.split(",") for line in lines.splitlines()[: data.draw(st.integers(1, 120))]]
    for cell in data.draw(st.lists(_CELLS, max_size=4)):
        row = data.draw(st.sampled_from(rows))
        row[data.draw(st.integers(0, len(row) - 1))] = cell
    rate_hz = data.draw(st.sampled_from([None, 50]))
    try:
        recording, _ = read("".join(",".join(row) + "\n" for row in rows), rate_hz=rate_hz)
    except InputError:
        return
    for stream in recording.streams:
        assert len(stream.times_s) == len(stream)
        assert (np.diff(stream.times_s) > 0).all()


@pytest.mark.parametrize("site", ["T3", "T7", "T8", "TP9", "Fp1", "O2", "M1", "P8", "L4a", "ERA"])
def test_every_electrode_is_a_channel(site):
    (eeg,) = read(export(f"time,Cz,{site},Fz", "s uV"))[0].streams
    assert (eeg.channels, eeg.rate_hz) == (("Cz", site, "Fz"), 50)


def test_prose_in_a_comment_names_no_columns():
    above = (
        "%OpenBCI Raw EEG Data\n%Sample Rate = 50.0 Hz\n%Other = EEG data in volts then Accel in G"
    )
    recording, _ = read(export(above, "row|uV|noise|g|%H:%M:%S.%3"))
    check(recording, "eeg")
    np.testing.assert_allclose(recording.streams[0].values[:, :3], COLUMNS["uV"], atol=1e-6)
