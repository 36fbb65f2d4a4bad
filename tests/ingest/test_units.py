import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ingest.errors import InputError
from ingest.stream_kinds import GRAVITY
from tests.samples import read, resting, table

TIMES = np.arange(500) / 50


def acc_table(gravity, unit=""):
    return table(f"time (s),ax{unit},ay{unit},az{unit}", TIMES, *resting(500, gravity))


def gravity_of(recording):
    return np.linalg.norm(recording.stream("acc").values.mean(axis=0))


def nodding(gyro_scale, unit=""):
    """A head that nods by 20° each way, too slowly for the gyroscope's size to show its unit."""
    angle = 0.35 * np.sin(1.2 * TIMES)
    acc = Rotation.from_rotvec(np.outer(angle, [0, 1, 0])).inv().apply([0, 0, GRAVITY])
    gyro = np.outer(np.gradient(angle, TIMES), [0, 1, 0])
    header = f"time (s),ax (m/s2),ay (m/s2),az (m/s2),gx{unit},gy{unit},gz{unit}"
    return table(header, TIMES, *acc.T, *(gyro * gyro_scale).T), gyro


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


@pytest.mark.parametrize("gravity", [1000, 8192])
def test_counts_are_never_guessed(gravity):
    with pytest.raises(InputError, match="--unit acc="):
        read(acc_table(gravity))


@pytest.mark.parametrize("unit", ["", " (m/s^2)"])
def test_movement_without_gravity_is_not_taken_for_g(unit):
    shaking = np.random.default_rng(0).normal(0, 0.65, (3, 500))
    with pytest.raises(InputError, match="must include gravity"):
        read(table(f"time (s),ax{unit},ay{unit},az{unit}", TIMES, *shaking))


@pytest.mark.parametrize("scale", [1, 180 / np.pi])
@pytest.mark.parametrize("header", ["", " (deg/s)", " (rad/s)"])
def test_tilt_shows_the_gyroscopes_unit(scale, header):
    text, truth = nodding(scale, header)
    recording, warnings = read(text)
    np.testing.assert_allclose(recording.stream("gyro").values, truth, atol=1e-9)
    assert bool(warnings) == (header != (" (rad/s)" if scale == 1 else " (deg/s)"))


def test_a_given_gyroscope_unit_that_tilt_contradicts_is_refused():
    with pytest.raises(InputError, match="gyro=rad/s"):
        read(nodding(1)[0], units={"gyro": "deg/s"})


def test_a_resting_gyroscope_needs_its_unit():
    text = table("time (s),ax,ay,az,gx,gy,gz", TIMES, *resting(500), *resting(500, 0.5))
    with pytest.raises(InputError, match="--unit gyro=deg/s"):
        read(text)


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
