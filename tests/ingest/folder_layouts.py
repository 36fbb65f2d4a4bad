"""Folder layouts seen in public repositories, with simulated contents, and their right reading."""

from dataclasses import dataclass
from itertools import count, product

import numpy as np

from tests.samples import resting, table, wav, zipped

UNIX = 1_700_000_000
_HEADERS = {
    "acc": ("acc_x (m/s^2),acc_y (m/s^2),acc_z (m/s^2)", 9.81),
    "gyro": ("gyro_x (rad/s),gyro_y (rad/s),gyro_z (rad/s)", 0.01),
    "mag": ("mag_x (uT),mag_y (uT),mag_z (uT)", 45),
}
_sizes = count()


def sensor(kind="acc", start_s=0.0, duration_s=2, label=None):
    """A table of one sensor, with noise of its own."""
    header, size = _HEADERS[kind]
    rows = round(50 * duration_s)
    values = resting(rows + next(_sizes) % 500, size)[:, :rows]
    extra = [[label if 20 < row < 60 else "" for row in range(rows)]] if label else []
    times_s = (start_s + np.arange(rows) / 50).round(3)
    return table(f"time (s),{header}{',label' * bool(label)}", times_s, *values, *extra)


def bone_sensor(start_s):
    times_us = (start_s * 1e6 + np.arange(1600) * 1250).astype(int)
    return table("timestamp,X,Y,Z", times_us, *resting(1600, 16384).round())


def export(frame, names, start_s=0.0):
    """One recording's files. `names` are those of its accelerometer, gyroscope and magnetometer."""
    kinds = zip(names.split("|"), _HEADERS, strict=False)
    return {frame.format(name): sensor(kind, start_s) for name, kind in kinds}


def takes(names, **options):
    """Separate recordings, an hour apart."""
    return {name: sensor("acc", UNIX + 3600 * at, **options) for at, name in enumerate(names)}


@dataclass
class Layout:
    files: dict
    people: str  # "" where no name shows them
    episodes: int
    labels: str = ""


def _join(parts):
    return {name: content for part in parts for name, content in part.items()}


_METADATA = "version,device name,recording time,platform\n2,Pixel,2023-03-17_15-50-47,android\n"
_SPANS = "label,label_start,label_end\nsitting,0,1\n"
_METAWEAR = "data/{}_MetaWear_2019-01-11T16.{}.39.453_C42732BE255C_{{}}_1.4.4.csv"
_WEARABLE = (
    "demo_runs/OpenWearable_Recording_2026-04-1{0}T150043.230526_{0}/OpenEarable-3417_{1}.csv"
)

LAYOUTS = {
    "im-ethz/flirt": Layout(
        export("empatica/{}.csv", "ACC|BVP|EDA", UNIX)
        | {"empatica/IBI.csv": f"{UNIX}.000000, IBI\n", "empatica/tags.csv": ""}
        | {"empatica/info.txt": ".csv files in this archive are in the following format:\n"},
        "",
        1,
    ),
    "obss/BIOBSS": Layout(
        export("txt_files/sample_record/Polar_Sense_{}.txt", "ACC|GYRO|MAGN", UNIX)
        | {"txt_files/sample_record/Polar_Sense_PPI.txt": "1;2;3\n4;5;6\n7;8;9\n"},
        "",
        1,
    ),
    "Kolcenter/Pervasive-computing-project": Layout(
        _join(
            export(_WEARABLE.format(n, "{}"), "ACCELEROMETER|GYROSCOPE|MAGNETOMETER", UNIX + n * 99)
            | {_WEARABLE.format(n, "ACCELEROMETER_1"): bone_sensor(UNIX + n * 99)}
            for n in (3, 4)
        ),
        "",
        2,
    ),
    "LynnBokern/ML4QS": Layout(
        export("{}.csv", "Linear Accelerometer|Gyroscope|Magnetometer") | {"labels.csv": _SPANS},
        "",
        1,
        "sitting",
    ),
    "mhoogen/ML4QS example": Layout(
        export("example/{}.csv", "Accelerometer|Gyroscope|Magnetometer")
        | {"example/meta/device.csv": '"property","value"\n"version","1.1.6"\n"build","10"\n'}
        | {"example/meta/time.csv": "event,experiment time\nSTART,0\nPAUSE,2\n"},
        "",
        1,
    ),
    "mhoogen/ML4QS crowdsignals": Layout(
        export("csv-participant-one/{}.csv", "light_phone|heart_rate_smartwatch|gsm_phone", UNIX)
        | {
            "csv-participant-one/labels.csv": "sensor_type,label,label_start,label_end\n"
            f"interval_label,sitting,{UNIX}500000000,{UNIX + 1}000000000\n"
        },
        "",
        1,
        "sitting",
    ),
    "thomas-haslwanter/scikit-kinematics": Layout(
        export("data_xio3/{}.csv", "HighGAccelerometer|Inertial|Magnetometer", 392)
        | {"data_xio3/Command.json": '[{"time":null}]', "data_xio3/Battery.csv": "Timestamp (us)\n"}
        | export("data_xio/00033_{}.csv", "CalInertialAndMag|EulerAngles|DateTime"),
        "",
        2,
    ),
    "supertime1/Cosinusss": Layout(
        takes(
            f"csv/2021-02-08_polar_h7_{name}_1C2RATHBVH.{code}.csv"
            for name, code in [("AbCd", "EBHBMY_3"), ("EfGh", "XCMFW1_1"), ("EfGh", "B6WZ94_5")]
        )
        | {"participants.csv": "id,age\nAbCd,30\nEfGh,40\n"},
        "AbCd EfGh",
        3,
    ),
    "lenaadel/tutorial_dyadic_movesense": Layout(
        _join(
            export(f"data/{serial}/{{}}-2025_01_25-16_42_59.csv", "ECG|HR", UNIX)
            for serial in (234130000540, 234130000594)
        )
        | {"data/Annotations-2025_01_25-16_42_59.csv": f"Timestamp,Annotation\n{UNIX},start\n"},
        "234130000540 234130000594",
        2,
    ),
    "karstensjonah-design/ML4CS-group-ChewML": Layout(
        {
            f"data/raw/{name}-2026-05-07_19-4{at}-32.zip": zipped(
                {"a.csv": sensor("acc", UNIX + at * 60)}
            )
            for at, name in enumerate(["Apfel_1", "Apfel_10", "Skyr_1", "Skyr_16_Brombeere"])
        },
        "",
        4,
    ),
    "d33pk3rn3l/Navigation_23FS_ETHZ": Layout(
        _join(
            export(
                f"data/{day}/{{}}.csv", "TotalAcceleration|GyroscopeUncalibrated", UNIX + at * 99
            )
            | {f"data/{day}/Metadata.csv": _METADATA, f"data/{day}/Annotation.csv": ""}
            for at, day in enumerate(["2023-03-17_15-50-47", "2023-03-23_07-50-30"])
        ),
        "",
        2,
    ),
    "lucadomene/DFB_Lab04_GaitAnalysis": Layout(
        export("{}.csv", "Accelerometer|Gyroscope") | export("{}_2.csv", "Accelerometer|Gyroscope"),
        "",
        2,
    ),
    "Allwillcome/XsensDot2Mtw4OpenSense DOT": Layout(
        {
            f"Original_XsensDot_Data_Realtime/{place}_20210820_202113_{ms}.csv": sensor("acc", 3000)
            for place, ms in [("LFemur", 831), ("LTibia", 811), ("Pelvis", 836)]
        },
        "",
        1,
    ),
    "Allwillcome/XsensDot2Mtw4OpenSense MTw": Layout(
        {
            f"OpenSenseExampleIMUData/MT_012005D6_009-001_{device}.txt": sensor()
            for device in ("00B421E6", "00B421ED", "00B42268")
        },
        "",
        1,
    ),
    "Thomas-mp4/EarableBoxingHeadGestureRecognition": Layout(
        takes(
            (f"Data/{n}/labeled_{move}.csv" for n in "123" for move in ("roll_left", "roll_right")),
            label="roll",
        )
        | {"Data/dtw/random_left_roll_template.csv": sensor()},
        "1 2 3",
        6,
        "roll",
    ),
    "daveebbelaar/tracking-barbell-exercises": Layout(
        _join(
            export(
                _METAWEAR.format(name, 20 + at),
                "Accelerometer_12.500Hz|Gyroscope_25.000Hz",
                UNIX + at * 60,
            )
            for at, name in enumerate(["A-row-heavy1-rpe6", "B-row-heavy1-rpe5", "B-bench-heavy2"])
        ),
        "A B",
        3,
    ),
    "Oxford-step-counter/DataSet": Layout(
        takes(
            f"data/Pixel_{name}_Hard_InHand_{n}/accelerometer.csv"
            for name in ("Al", "Bo")
            for n in "12"
        ),
        "",
        4,
    ),
    "bids-standard/bids-examples": Layout(
        {
            f"sub-{n}/eeg/sub-{n}_task-pennies_{ending}": content
            for n in ("05", "06")
            for ending, content in {
                "eeg.csv": sensor(),
                "eeg.json": "{}",
                "channels.tsv": "name\ttype\tunits\nFC5\tEEG\tuV\n",
                "events.tsv": "onset\tduration\ttrial_type\n0.5\t0\traised\n",
            }.items()
        }
        | {"participants.tsv": "participant_id\tage\nsub-05\t30\nsub-06\tn/a\n"}
        | {"participants.json": "{}", "derivatives/bids-validator/output.txt": "1 2\n3 4\n"},
        "sub-05 sub-06",
        2,
        "raised",
    ),
}

INVENTED = {
    "a folder for each sensor": Layout(
        _join(export(f"{{}}/{p}_walk.csv", "acc|gyro") for p in ("P1", "P2")), "P1 P2", 2, "walk"
    ),
    "a folder for each day": Layout(takes(["2024-05-17/a.csv", "2024-05-18/a.csv"]), "", 2),
    "days above people": Layout(
        takes(f"2024-05-1{d}/{p}/imu.csv" for d in "78" for p in ("anna", "ben")), "anna ben", 4
    ),
    "activities above sensors": Layout(
        _join(export(f"{a}/{{}}.csv", "acc|gyro") for a in ("walking", "running")),
        "",
        2,
        "running walking",
    ),
    "three levels of episodes": Layout(
        takes(f"P{p}/day{d}/trial{t}/take{k}.csv" for p, d, t, k in product("12", repeat=4)),
        "P1 P2",
        16,
    ),
    "a table against the look of the names": Layout(
        takes(f"S{s}/{p}.csv" for s in "12" for p in ("anna_b", "ben"))
        | {"participants.csv": "participant\nanna_b\nben\n"},
        "anna_b ben",
        4,
    ),
    "a folder that the table lacks": Layout(
        takes(["anna/a.csv", "ben/b.csv", "bench/c.csv"]) | {"participants.csv": "id\nanna\nben\n"},
        "anna ben",
        2,
    ),
    "a table of numbers": Layout(
        takes(f"trial_{t}/sub_{p}.csv" for t in "12" for p in "123")
        | {"participants.csv": "id\n1\n2\n3\n"},
        "1 2 3",
        6,
    ),
    "sensors in another language": Layout(
        _join(export(f"P1/Versuch {n}/{{}}.csv", "Beschleunigung|Drehrate") for n in "12"), "P1", 2
    ),
    "overlap with nothing in common": Layout(
        {
            "P1/a.csv": sensor("acc", UNIX),
            "P1/b.csv": sensor("acc", UNIX + 900),
            "P1/x.csv": sensor("gyro", UNIX + 0.5),
            "P1/y.csv": sensor("gyro", UNIX + 900.5),
            "P2/a.csv": sensor("acc", UNIX + 0.1),
        },
        "P1 P2",
        3,
    ),
    "a name and a take": Layout(
        takes(["anna_1/a.csv", "anna_2/a.csv", "ben_1/a.csv"]), "anna ben", 3
    ),
    "one sensor on two occasions": Layout(takes(["P1/imu1.csv", "P1/imu2.csv"]), "P1", 2),
    "two ears": Layout(
        {f"P1/walk_{side}.csv": sensor("acc", UNIX) for side in ("left", "right")}, "P1", 1, "walk"
    ),
    "two directions": Layout(takes(["P1/left.csv", "P1/right.csv"]), "P1", 2),
    "audio with Audacity's labels": Layout(
        {f"P{p}/chew.wav": wav(np.zeros(8000 + p)) for p in (1, 2)}
        | {f"P{p}/chew.txt": "0.1\t0.4\tbite\n" for p in (1, 2)},
        "P1 P2",
        2,
        "bite",
    ),
    "labels of two words": Layout(
        _join(
            export(f"{p}/{a}_{{}}.csv", "linear_acc|gyro")
            for p in ("P1", "P2")
            for a in ("head_nod", "head_shake")
        ),
        "P1 P2",
        4,
        "head_nod head_shake",
    ),
}
