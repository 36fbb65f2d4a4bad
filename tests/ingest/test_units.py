import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ingest.errors import InputError
from ingest.stream_kinds import GRAVITY
from tests.ingest.remedies import follow_remedy
from tests.samples import read, resting, table, zipped

TIMES = np.arange(500) / 50


def acc_table(gravity, unit=""):
    return table(f"time (s),ax{unit},ay{unit},az{unit}", TIMES, *resting(500, gravity))


def gravity_of(recording):
    return np.linalg.norm(recording.stream("acc").values.mean(axis=0))


def nodding(gyro_scale, unit="", step=0):
    """A head that nods by 20° each way, too slowly for the gyroscope's size to show its unit."""
    angle = 0.35 * np.sin(1.2 * TIMES)
    acc = Rotation.from_rotvec(np.outer(angle, [0, 1, 0])).inv().apply([0, 0, GRAVITY])
    gyro = np.outer(np.gradient(angle, TIMES), [0, 1, 0])
    header = f"time (s),ax (m/s2),ay (m/s2),az (m/s2),gx{unit},gy{unit},gz{unit}"
    written = np.round(gyro * gyro_scale / step) * step if step else gyro * gyro_scale
    return table(header, TIMES, *acc.T, *written.T), gyro


@pytest.mark.parametrize(
    ("gravity", "header", "given", "warns"),
    [
        (1, " (g)", None, False),
        (1000, " [mg]", None, False),
        (1, "", None, True),
        (GRAVITY, "", None, True),
        (GRAVITY, " (g)", None, True),
        (1, " (m/s^2)", None, True),
        (GRAVITY, " (g)", "m/s²", False),
        (8192, "", "g/8192", False),
    ],
)
def test_acceleration_comes_out_in_standard_units(gravity, header, given, warns):
    recording, warnings = read(acc_table(gravity, header), units={"acc": given} if given else {})
    assert gravity_of(recording) == pytest.approx(GRAVITY, rel=0.01)
    assert bool(warnings) == warns


@pytest.mark.parametrize(
    ("gravity", "given", "suggested"),
    [(GRAVITY, "g", r"acc=m/s\^2"), (1, "m/s^2", "acc=g,"), (4096, "g/8192", "acc=g/4096")],
)
def test_a_given_unit_that_physics_contradicts_is_refused(gravity, given, suggested):
    with pytest.raises(InputError, match=suggested):
        read(acc_table(gravity), units={"acc": given})
    corrected = follow_remedy(acc_table(gravity), units={"acc": given})
    assert gravity_of(corrected) == pytest.approx(GRAVITY, rel=0.01)


@pytest.mark.parametrize("gravity", [64, 1000, 4096, 8192, 16384])
def test_counts_are_never_guessed(gravity):
    with pytest.raises(InputError, match="--unit acc="):
        read(acc_table(gravity))
    assert gravity_of(follow_remedy(acc_table(gravity))) == pytest.approx(GRAVITY, rel=0.01)


@pytest.mark.parametrize(("size", "every_s"), [(0.65, 0.02), (0.65, 1), (1.3, 0.25), (4, 0.02)])
def test_movement_without_gravity_is_not_taken_for_g(size, every_s):
    shaking = np.random.default_rng(0).normal(0, size, (3, 500))
    times_s = np.arange(500) * every_s
    recording, warnings = read(table("time (s),ax (m/s2),ay (m/s2),az (m/s2)", times_s, *shaking))
    (stream,) = recording.streams
    assert (stream.kind, "no gravity" in warnings[0]) == ("user_acc", True)
    np.testing.assert_allclose(stream.values, shaking.T, rtol=1e-6)
    stream = follow_remedy(table("time (s),ax,ay,az", times_s, *shaking)).stream("user_acc")
    np.testing.assert_allclose(stream.values, shaking.T, rtol=1e-6)


def test_linear_acceleration_that_has_gravity_is_acceleration():
    header = "time (s)," + ",".join(f"linear_acceleration.{axis}" for axis in "xyz")
    assert gravity_of(read(table(header, TIMES, *resting(500)))[0]) == pytest.approx(9.81, rel=0.01)


@pytest.mark.parametrize("scale", [1, 180 / np.pi])
@pytest.mark.parametrize("header", ["", " (deg/s)", " (rad/s)"])
def test_tilt_shows_the_gyroscopes_unit(scale, header):
    text, truth = nodding(scale, header)
    recording, warnings = read(text)
    np.testing.assert_allclose(recording.stream("gyro").values, truth, atol=1e-9)
    assert bool(warnings) == (header != (" (rad/s)" if scale == 1 else " (deg/s)"))


def test_a_given_gyroscope_unit_that_tilt_contradicts_is_kept_with_a_warning():
    text, truth = nodding(1)
    recording, warnings = read(text, units={"gyro": "deg/s"})
    np.testing.assert_allclose(recording.stream("gyro").values, np.radians(truth), atol=1e-9)
    assert "--unit gyro=rad/s" in warnings[0]


@pytest.mark.parametrize("factor", [1 / 16, 1 / 8, 1 / 4, 1 / 2, 2, 4, 8])
@pytest.mark.parametrize("units", [{}, {"gyro": "deg/s"}])
def test_any_other_scale_is_warned_of_with_the_option_that_corrects_it(factor, units):
    text, truth = nodding(factor * 180 / np.pi, " (deg/s)")
    kept = read(text, units=units)[0].stream("gyro")
    np.testing.assert_allclose(kept.values, truth * factor, atol=1e-5)
    corrected = follow_remedy(text, units=units).stream("gyro")
    np.testing.assert_allclose(corrected.values, truth, atol=1e-5)


@pytest.mark.parametrize("per_deg_s", [16.4, 32.8, 65.5, 131])
def test_the_tilt_tells_the_range_of_a_gyroscopes_counts(per_deg_s):
    text, truth = nodding(per_deg_s * 180 / np.pi, step=1)
    assert [stream.kind for stream in read(text)[0].streams] == ["acc"]
    np.testing.assert_allclose(follow_remedy(text).stream("gyro").values, truth, atol=1e-3)


@pytest.mark.parametrize(
    ("reads", "step", "corrected"),
    [(1 / 8, 0.007622, True), (1, 0.007622, False), (1, 0.060976, False), (1, 250 / 32768, False)],
    ids=["faulty", "range set", "scale set", "another library"],
)
def test_openearable_1_is_corrected_where_the_values_show_it(reads, step, corrected):
    text, truth = nodding(reads * 180 / np.pi, " (deg/s)", step)
    recording, warnings = read(text)
    np.testing.assert_allclose(recording.stream("gyro").values, truth, atol=1e-3)
    assert ["an eighth" in warning for warning in warnings] == [True] * corrected


def test_a_gyroscope_in_its_own_file_is_checked_too():
    rows = [line.split(",") for line in nodding(180 / np.pi / 4, " (deg/s)")[0].splitlines()]
    files = {
        name: "".join(",".join([row[0], *row[first : first + 3]]) + "\n" for row in rows)
        for name, first in (("a.csv", 1), ("g.csv", 4))
    }
    corrected = follow_remedy(zipped(files)).stream("gyro")
    np.testing.assert_allclose(corrected.values, nodding(1)[1], atol=1e-5)


def test_a_resting_gyroscope_needs_its_unit_and_does_not_fail_the_accelerometer():
    text = table("time (s),ax,ay,az,gx,gy,gz", TIMES, *resting(500), *resting(500, 5))
    recording, _ = read(text)
    assert [stream.kind for stream in recording.streams] == ["acc"]
    assert [column.name for column in recording.unknown] == ["gx", "gy", "gz"]
    gyro = follow_remedy(text).stream("gyro")
    np.testing.assert_allclose(gyro.values, np.radians(resting(500, 5).T), rtol=1e-6)


@pytest.mark.parametrize(("unit", "per_uv"), [("mV", 1), ("V", 1), ("uV", 1e-6), ("uV", 1e-3)])
def test_eeg_of_an_impossible_size_is_kept_with_the_option_that_corrects_it(unit, per_uv):
    eeg = np.random.default_rng(0).normal(0, 15, 500)
    text = table(f"time (s),eeg1 ({unit})", TIMES, eeg * per_uv)
    assert f"Kept as {unit}" in read(text)[1][0]
    np.testing.assert_allclose(follow_remedy(text).stream("eeg").values[:, 0], eeg)


@pytest.mark.parametrize("name", ["ecg", "emg", "eeg", "eda", "ECG (a.u.)", "light [counts]"])
def test_counts_are_stored_as_arbitrary_units(name):
    counts = np.random.default_rng(0).integers(400, 600, 500)
    (stream,) = read(table(f"time (s),{name}", TIMES, counts))[0].streams
    assert (stream.unit, stream.values[:, 0].tolist()) == ("a.u.", counts.tolist())


def test_a_magnetometer_in_arbitrary_units_is_never_microtesla():
    header = "time (s),ax,ay,az,mx (a.u.),my (a.u.),mz (a.u.)"
    recording, _ = read(table(header, TIMES, *resting(500), *resting(500, 50)))
    assert [stream.kind for stream in recording.streams] == ["acc"]
    assert [column.unit for column in recording.unknown] == ["a.u."] * 3


@pytest.mark.parametrize(("name", "value"), [("hr", 70), ("SpO2", 97), ("temp (C)", 36.5)])
def test_a_zero_that_means_no_reading_is_missing(name, value):
    (stream,) = read(table(f"time (s),{name}", TIMES, [0] * 300 + [value] * 200))[0].streams
    np.testing.assert_array_equal(stream.values[:, 0], [np.nan] * 300 + [value] * 200)


def test_a_temperature_that_passes_zero_keeps_it():
    celsius = np.linspace(5, -5, 501)[:500].round(1)
    (stream,) = read(table("time (s),temp (C)", TIMES, celsius))[0].streams
    np.testing.assert_array_equal(stream.values[:, 0], celsius)


@pytest.mark.parametrize(
    ("name", "value", "kind", "expected"),
    [
        ("pressure (kPa)", 101_325, "pressure", 101_325),
        ("pressure (hPa)", 1013.25, "pressure", 101_325),
        ("pressure", 101.325, "pressure", 101_325),
        ("temp (°F)", 98.6, "temperature", 37),
        ("temperature (K)", 310.15, "temperature", 37),
        ("heart rate", 72, "heart_rate", 72),
        ("eeg1 (mV)", 0.05, "eeg", 50),
    ],
)
def test_other_quantities(name, value, kind, expected):
    recording, _ = read(table(f"time (s),{name}", TIMES, [value] * 500))
    assert recording.stream(kind).values[0, 0] == pytest.approx(expected)


def test_an_unknown_unit_is_refused_before_the_file_is_read(earshare):
    ran = earshare("inspect", "absent.csv", "--unit", "acc=furlongs")
    assert ran.status == 2
    assert "'furlongs' is not a unit of acc. Use one of: m/s^2, g" in ran.err
