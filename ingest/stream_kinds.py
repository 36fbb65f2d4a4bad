"""The table of stream kinds. To add a kind, add one member at the end of `Kind`.

Readers, unit checks, redactions, exports, the simulated participant and the viewer all read it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

import numpy as np

GRAVITY = 9.80665
DEGREE = math.pi / 180
XYZ = ("x", "y", "z")
ARBITRARY_UNIT = "a.u."


@dataclass(frozen=True)
class Simulation:
    """What a simulated participant's stream looks like: a level for each channel, plus noise."""

    rate_hz: float
    levels: tuple[float, ...] = ()  # empty where `analytics` has a model of the signal
    noise: float = 0.0


@dataclass(frozen=True, kw_only=True)
class KindSpec:
    """One row of the table. Values are in the standard unit."""

    units: Mapping[str, float]  # each with its factor to the standard unit, which comes first
    data_type: str  # one that is not built in is held until a moderator writes its policy
    storage: type[np.floating[Any]] = np.float64
    samples_evenly: bool = False  # a waveform at a steady rate, not occasional readings

    # Columns. Patterns match some of a title's words, joined and in lower case.
    column: str = ""
    multichannel: bool = False  # the title may end in a number, as in `eeg_3`
    channel_columns: Mapping[str, str] = field(default_factory=dict)  # channels that have names
    channels: tuple[str, ...] = ()  # where their names and order are fixed
    min_channels: int = 0  # how many of `channels` a stream must have
    mentioned_as: str = ""  # in a file's name or a cell, where the columns name no sensor

    # Plausible values.
    typical: tuple[float, float] | None = None  # the range of the median, or of gravity's length
    inferred_units: tuple[str, ...] = ()  # those that `typical` can tell apart
    typical_swing: tuple[float, float] | None = None  # of a waveform, about its own baseline
    zero_is_missing: bool = False  # devices write 0 where they have no reading
    scale_free: bool = False  # its shape is of use even in arbitrary units
    max_value: float | None = None  # no wearable measures more
    clips_from: float = math.inf  # just under the narrowest range that such sensors have
    example_unit: str = ""  # for error messages; by default the standard unit
    example_counts: str = ""  # the same, where the file seems to hold raw counts

    fused_from: tuple[str, ...] = ()  # the kinds that a device computes it from, and that it shows
    coarse: bool = False  # its few distinct values give two people the same statistics by chance
    reduced_rate_hz: float | None = None  # of physiology, where the usual 10 Hz does not suit it
    bids_type: str = ""  # its channel type in Motion-BIDS
    lane_per_channel: bool = False  # in the viewer, where channels differ too much to share an axis
    simulation: Simulation | None = None

    @property
    def unit(self) -> str:
        return next(iter(self.units))


class Kind(StrEnum):
    """What a stream measures. A member is its stored name, and `spec` is its row."""

    spec: KindSpec

    def __new__(cls, name: str, *spec: KindSpec) -> Self:
        # Starred so that type checkers accept the look-up `Kind("acc")`.
        member = str.__new__(cls, name)
        member._value_, (member.spec,) = name, spec
        return member

    # fmt: off
    ACC = "acc", KindSpec(
        units={"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000, "cm/s^2": 0.01},
        data_type="motion", storage=np.float32, samples_evenly=True,
        column=r"a|ac[cl]?|accl|acce|accell?(er(ation|ometer|o))?|beschleunigung|gf|gforce",
        channels=XYZ, min_channels=3, mentioned_as=r"accel|(?<![a-z])acc(?![a-z])",
        typical=(0.7 * GRAVITY, 1.3 * GRAVITY), inferred_units=("m/s^2", "g"),
        max_value=400 * GRAVITY, clips_from=1.95 * GRAVITY,
        example_unit="g", example_counts="g/8192", bids_type="ACCEL", simulation=Simulation(100.0),
    )
    GYRO = "gyro", KindSpec(  # simulated together with `acc`
        units={"rad/s": 1, "deg/s": DEGREE, "mdeg/s": DEGREE / 1000},
        data_type="motion", storage=np.float32, samples_evenly=True,
        column=r"g|w|gy|g[yi]ro?|g[yi]ros[ck]op(e|io)?|omega|rot(ation(al)?)?(rate|velocity|speed)"
        r"|ang(ular|le)?(vel|velocity|rate|speed)|drehrate",
        channels=XYZ, min_channels=3, mentioned_as=r"gyro|(?<![a-z])gyr(?![a-z])",
        max_value=4400 * DEGREE, clips_from=245 * DEGREE,
        example_unit="deg/s", example_counts="deg/s/65.5", bids_type="GYRO",
    )
    MAG = "mag", KindSpec(
        units={"uT": 1, "T": 1e6, "mT": 1e3, "nT": 1e-3, "gauss": 100, "mgauss": 0.1},
        data_type="motion", storage=np.float32, samples_evenly=True,
        column=r"m|b|h|mag|magn|magnet(o|ic|ometer)?|mag(net(ic)?)?f(ie|e)ld|compass",
        channels=XYZ, min_channels=3, mentioned_as=r"magnet|(?<![a-z])magn?(?![a-z])",
        bids_type="MAGN", simulation=Simulation(50.0, (20.0, 2.0, -43.0), noise=0.4),
    )
    PRESSURE = "pressure", KindSpec(
        units={"Pa": 1, "hPa": 100, "kPa": 1000, "bar": 1e5, "mmHg": 133.322387415},
        data_type="physiology",
        column=r"(air|atm|atmospheric|barometric)?(pressure|press|pres)|baro(meter)?",
        typical=(45_000.0, 115_000.0), inferred_units=("Pa", "hPa", "kPa"), zero_is_missing=True,
        simulation=Simulation(25.0, (101_325.0,), noise=2.0),
    )
    TEMPERATURE = "temperature", KindSpec(
        units={"degC": 1, "degF": 5 / 9, "K": 1},
        data_type="physiology", column=r"(skin|body|ear|core)?temp(eratur[ea]?)?|tmp",
        mentioned_as=r"temperature|(?<![a-z])temp(?![a-z])",
        typical=(-20.0, 50.0), inferred_units=("degC", "degF", "K"),
        reduced_rate_hz=0.1, simulation=Simulation(1.0, (36.6,), noise=0.02),
    )
    HEART_RATE = "heart_rate", KindSpec(
        units={"1/min": 1, "Hz": 60},
        data_type="physiology", column=r"hr|bpm|heartrate|pulse(rate)?", zero_is_missing=True,
        mentioned_as=r"heart[ _-]?rate|(?<![a-z])hr(?![a-z])",
        typical=(20.0, 250.0), inferred_units=("1/min",),
        reduced_rate_hz=0.1, simulation=Simulation(1.0, noise=1.5),
    )
    PPG = "ppg", KindSpec(
        units={"counts": 1},
        data_type="physiology", samples_evenly=True, multichannel=True, scale_free=True,
        column=r"ppg|bvp|pleth|photoplethysmogra(m|phy?)|bloodvolumepulse",
        mentioned_as=r"(?<![a-z])(ppg|bvp|max3010\d)(?![a-z])",
        channel_columns={
            "red": r"ppgred|redppg", "ir": r"ppg(ir|infrared)|(ir|infrared)ppg",
            "green": r"ppgg(reen)?|greenppg", "ambient": r"ppgambient|ambientppg",
        },
        clips_from=2.0**18 - 1, lane_per_channel=True, simulation=Simulation(50.0, noise=20.0),
    )
    AUDIO = "audio", KindSpec(
        units={"full scale": 1},
        data_type="audio", storage=np.float32, samples_evenly=True, multichannel=True,
        clips_from=0.99, simulation=Simulation(8000.0),
    )
    EEG = "eeg", KindSpec(
        units={"uV": 1, "mV": 1e3, "V": 1e6, "nV": 1e-3},
        data_type="eeg", samples_evenly=True, column=r"eeg", multichannel=True,
        mentioned_as=r"(?<![a-z])eeg(?![a-z])",
        typical_swing=(0.5, 500.0), inferred_units=("uV", "mV", "V"), scale_free=True,
        clips_from=187_000.0, lane_per_channel=True, simulation=Simulation(250.0, noise=8.0),
    )
    LOCATION = "location", KindSpec(
        units={"deg": 1},
        data_type="location", channels=("latitude", "longitude", "altitude_m"), min_channels=2,
        channel_columns={
            "latitude": r"lat|latitude", "longitude": r"lon|lng|long|longitude",
            "altitude_m": r"alt|altitude|ele|elevation",
        },
        lane_per_channel=True, simulation=Simulation(1.0, noise=1e-5),
    )
    USER_ACC = "user_acc", KindSpec(
        units={"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000, "cm/s^2": 0.01},
        data_type="motion", storage=np.float32, samples_evenly=True,
        column=r"(user|linear|lin|free|dynamic|body)acc(el(er(ation|ometer))?)?|l(in)?acc|lia"
        r"|acc(el(er(ation|ometer))?)?(linear|lin|(without|no)g(ravity)?)",
        channels=XYZ, min_channels=3,
        mentioned_as=r"(linear|user|free)[ _-]?acc|acc\w*[ _-]?(linear|without[ _-]g)",
        max_value=400 * GRAVITY, example_unit="g", bids_type="ACCEL",
        fused_from=("acc",), simulation=Simulation(100.0),
    )
    ORIENTATION = "orientation", KindSpec(
        units={"quaternion": 1},
        data_type="motion", storage=np.float32, samples_evenly=True,
        column=r"q|quat|quaternion", channels=("w", *XYZ), min_channels=4,
        mentioned_as=r"quat", bids_type="ORNT",
        fused_from=("acc", "gyro", "mag"), simulation=Simulation(100.0),
    )
    ECG = "ecg", KindSpec(
        units={"mV": 1, "uV": 1e-3, "V": 1e3},
        data_type="physiology", samples_evenly=True, multichannel=True, scale_free=True,
        column=r"e[ck]g|electrocardiogram", mentioned_as=r"(?<![a-z])e[ck]g(?![a-z])",
        typical_swing=(0.02, 10.0), inferred_units=("mV", "uV", "V"), lane_per_channel=True,
        reduced_rate_hz=50.0, simulation=Simulation(130.0, noise=0.02),
    )
    EMG = "emg", KindSpec(
        units={"mV": 1, "uV": 1e-3, "V": 1e3},
        data_type="physiology", samples_evenly=True, multichannel=True, scale_free=True,
        column=r"s?emg|electromyogram", mentioned_as=r"(?<![a-z])s?emg(?![a-z])",
        typical_swing=(0.0005, 10.0), lane_per_channel=True,
        simulation=Simulation(1000.0, noise=0.005),
    )
    EDA = "eda", KindSpec(
        units={"uS": 1, "S": 1e6, "mS": 1e3, "nS": 1e-3},
        data_type="physiology", scale_free=True,
        column=r"eda|gsr|(gsr)?skinconductance|electrodermalactivity",
        mentioned_as=r"(?<![a-z])(eda|gsr)(?![a-z])", typical=(0.0, 100.0), inferred_units=("uS",),
        reduced_rate_hz=2.0, simulation=Simulation(4.0, noise=0.005),
    )
    RESPIRATION = "respiration", KindSpec(
        units={ARBITRARY_UNIT: 1},
        data_type="physiology", samples_evenly=True, multichannel=True, scale_free=True,
        column=r"resp|rsp|respiration|respiratory|breathing|airflow",
        mentioned_as=r"(?<![a-z])resp(iration)?(?![a-z])", lane_per_channel=True,
        reduced_rate_hz=4.0, simulation=Simulation(25.0, noise=0.05),
    )
    SPO2 = "spo2", KindSpec(
        units={"%": 1, "fraction": 100},
        data_type="physiology", column=r"s[pa]o2|oxygensaturation|bloodoxygen",
        mentioned_as=r"spo2", typical=(50.0, 100.0), inferred_units=("%", "fraction"),
        zero_is_missing=True,
        coarse=True, reduced_rate_hz=0.25, simulation=Simulation(1.0, (97.0,), noise=0.4),
    )
    HUMIDITY = "humidity", KindSpec(
        units={"%": 1},
        data_type="air", column=r"(rel|relative)?(hum|humid|humidity)|rh",
        typical=(1.0, 100.0), inferred_units=("%",), zero_is_missing=True,
        coarse=True, simulation=Simulation(1.0, (45.0,), noise=0.2),
    )
    CO2 = "co2", KindSpec(
        units={"ppm": 1, "%": 1e4},
        data_type="air", column=r"e?co2(eq|equivalent)?|carbondioxide",
        typical=(250.0, 40_000.0), inferred_units=("ppm",), zero_is_missing=True,
        coarse=True, simulation=Simulation(1.0, (650.0,), noise=8.0),
    )
    IAQ = "iaq", KindSpec(
        units={"index": 1},
        data_type="air", column=r"s?iaq(index)?|(indoor)?airquality(index)?",
        typical=(0.0, 500.0), inferred_units=("index",),
        coarse=True, simulation=Simulation(1.0, (60.0,), noise=1.0),
    )
    LIGHT = "light", KindSpec(
        units={"lx": 1, "klx": 1e3},
        data_type="air", scale_free=True, column=r"(ambient)?light|lux|illuminance",
        coarse=True, simulation=Simulation(5.0, (320.0,), noise=4.0),
    )
    # fmt: on


STANDARD_UNITS = {kind: kind.spec.unit for kind in Kind}
MOTION_KINDS = frozenset(kind for kind in Kind if kind.spec.data_type == "motion")
VECTOR_KINDS = (Kind.ACC.value, Kind.GYRO.value, Kind.MAG.value)  # what an IMU measures

# What a table's columns can hold: the kinds that have column names, and gravity, which adds up to
# `acc` with `user_acc`. Sensors are read in this order.
QUANTITY_SPECS = {
    "acc": Kind.ACC.spec,
    "gravity": replace(
        Kind.ACC.spec,
        column=r"grav|gravity|grv",
        mentioned_as=r"gravity",
        max_value=None,
        example_unit="",
        example_counts="",
    ),
    "user_acc": Kind.USER_ACC.spec,
} | {kind.value: kind.spec for kind in Kind if kind.spec.column or kind.spec.channel_columns}
