"""Reading more of a stranger's file must not release what an unknown column would have held."""

import io
import json

import numpy as np
import pytest
import scipy.io

from ingest.errors import InputError
from tests.ingest.head_motion import COLUMNS, T, export
from tests.samples import manifest, read, table, wav, write_folder, zipped


@pytest.mark.parametrize("kind", ["ppg", "ecg", "light", "resp"])
@pytest.mark.parametrize("word", ["sensor", "data", "gateway", "2"])
@pytest.mark.parametrize("contents", ["174630000192", "unix_ms"], ids=["serial", "date"])
def test_a_serial_number_or_a_date_is_never_a_channel(kind, word, contents):
    recording, _ = read(export(f"time (s),hr,{kind}_{word}", f"s 65 {contents}"))
    assert [stream.kind for stream in recording.streams] == ["heart_rate"]
    assert [column.name for column in recording.unknown] == [f"{kind}_{word}"]


def test_numbered_channels_leave_out_a_counter_and_a_clock():
    header = "time (s)," + ",".join(f"Channel_{number}" for number in range(6))
    (eeg,) = read(export(header, "s row uV unix 0"), "eeg.csv")[0].streams
    assert eeg.channels == ("ch1", "ch2", "ch3")


def test_a_number_in_a_name_is_a_channels_only_next_to_the_sensors_word():
    assert read(export("time (s),ppg_wearer_417", "s counts"))[0].streams[0].channels == ("ch1",)


def two_people(form):
    acc = COLUMNS["g"]
    if form == "json":
        return json.dumps([{"subject": n, "fs": 50, "acc": acc.tolist()} for n in ("a", "b")])
    if form == "mat":
        scipy.io.savemat(
            file := io.BytesIO(), {f"subject{n}": {"t": T, "acc": acc} for n in (1, 2)}
        )
        return file.getvalue()
    if form == "zip":
        return zipped({f"{n}.csv": export("time,ax,ay,az,user", f"s g {n}1") for n in "ab"})
    return export("time," + ",".join(f"P0{n}_acc_{a}" for n in (1, 2) for a in "xyz"), "s g g")


@pytest.mark.parametrize("form", ["json", "mat", "zip", "columns"])
def test_two_people_in_parts_of_one_file_are_refused(form):
    with pytest.raises(InputError, match="Give each participant their own file"):
        read(two_people(form))


@pytest.mark.parametrize(
    ("name", "header"),
    [("a.csv", "bone_acc_x,bone_acc_y,bone_acc_z"), ("vpu.csv", "x,y,z"), ("bone.csv", "ax,ay,az")],
)
def test_a_bone_sensor_is_known_by_its_name(name, header):
    assert list(read(export(f"time,{header}", "s g"), name)[0].named_streams()) == ["acc_bone"]


def test_a_rate_for_other_files_cannot_slow_down_speech(earshare, tmp_path):
    pattern, names = "{participant}/{label}.wav", 'columns = ["ppg"]'
    files = {"study.toml": manifest(pattern, f"{names}\nrate_hz = 50")}
    write_folder(tmp_path, files | {"P1/a.wav": wav(np.sin(np.arange(8000)))})
    ran = earshare("validate", tmp_path)
    assert (ran.status, "can carry speech" in ran.err) == (2, True)
    write_folder(tmp_path, {"study.toml": manifest(pattern, names)})
    (episode,) = earshare("validate", tmp_path, "--json").json["quality"]
    assert episode["streams"][0]["rate_hz"] == 8000


def test_a_drifting_or_saturated_electrode_stays_a_channel():
    times_s = np.arange(30_000) / 250
    drift = 60_000 + 400 * times_s + np.random.default_rng(0).normal(0, 5, len(times_s))
    text = table("time (s),EEG Fp1,EEG Fp2 (uV)", times_s, drift, [187_500] * len(times_s))
    assert read(text, units={"eeg": "uV"})[0].streams[0].channels == ("Fp1", "Fp2")
