import csv
from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from analytics.evaluation.dataset import read_examples
from analytics.simulation.walking import simulate_walk
from ingest.clock_alignment import align
from ingest.errors import InputError
from ingest.formats.registry import read_file
from ingest.reader_interface import ReadOptions
from ingest.recording import Recording, Stream
from ingest.stream_kinds import Kind
from tests.samples import wav, write_folder

MANIFEST = """title = "T"
environment = "lab"
consent = "share"
[[files]]
pattern = "{participant}/ear.csv"
[[files]]
pattern = "{participant}/wrist.csv"
align = true
"""


def felt(body_seed, start_s, seconds, rate_hz):
    """Times from the device's own start, and what it feels of a body that fidgets for 100 s."""
    low_pass = signal.butter(4, 5, fs=200, output="sos")
    body = signal.sosfilt(low_pass, np.random.default_rng(body_seed).normal(0, 3, 20_000))
    times_s = np.arange(0, seconds, 1 / rate_hz)
    values = np.random.default_rng(rate_hz).normal(0, 0.2, (len(times_s), 3))
    values[:, rate_hz % 3] += 9.81 + np.interp(start_s + times_s, np.arange(20_000) / 200, body)
    return times_s, values


def recording(*how):
    times_s, values = felt(*how)
    return Recording((Stream.timed(Kind.ACC, values, times_s),))


def table(clock_s, *how):
    rows = (
        f"{clock_s + t:.3f},{x:.3f},{y:.3f},{z:.3f}"
        for t, (x, y, z) in zip(*felt(*how), strict=True)
    )
    return "\n".join(["time (s),acc_x (m/s^2),acc_y (m/s^2),acc_z (m/s^2)", *rows, ""])


@pytest.mark.parametrize("offset_s", [-17.31, 0, 25.77])
def test_the_offset_is_found_across_rates(offset_s):
    found = align(recording(0, 20, 60, 100), recording(0, 20 + offset_s, 50, 26))
    assert found.offset_s == pytest.approx(offset_s, abs=0.021)


def test_weak_evidence_is_refused():
    walked = (simulate_walk(np.random.default_rng(seed), 70, 110).recording for seed in range(20))
    walks = [
        Recording((Stream.regular(Kind.ACC, w.streams[0].values[250:3250], 50),)) for w in walked
    ]
    knocked = [recording(seed, 0, 60, rate_hz) for seed, rate_hz in ((1, 50), (2, 52))]
    for each, row in zip(knocked, (700, 1900), strict=True):
        each.streams[0].samples[row] *= 8
    for pair in (*pairwise(walks), knocked):
        with pytest.raises(InputError, match="No offset stands out"):
            align(*pair)
    with pytest.raises(InputError, match="needs 10 s"):
        align(recording(0, 0, 60, 50), recording(0, 0, 6, 50))


@pytest.fixture
def study(tmp_path):
    files = {
        "study.toml": MANIFEST,
        "P1/ear.csv": table(1.7e9, 0, 10, 60, 50),
        "P1/ear.labels.csv": "start_s,end_s,label\n1,3,early\n10,20,nod\n",
        "P1/wrist.csv": table(1.7e9 + 54_000, 0, 22.5, 60, 26),
    }
    return write_folder(tmp_path / "study", files)


def test_the_command_carries_labels_and_overwrites_nothing(earshare, study, tmp_path):
    command = ("sync", study / "P1/ear.csv", study / "P1/wrist.csv", "-o", tmp_path / "out.csv")
    assert earshare(*command, "--json").json["offset_s"] == pytest.approx(12.5, abs=0.03)
    ((start_s, end_s, label),) = list(csv.reader((tmp_path / "out.csv").open()))[1:]
    assert (float(start_s), float(end_s), label) == (0, pytest.approx(7.5, abs=0.03), "nod")
    assert "exists" in earshare(*command).err


def test_a_study_asks_for_it_and_the_original_clock_is_kept(earshare, study):
    (example,) = read_examples(study)
    ear, wrist = example.recording.streams
    assert (ear.start_s, wrist.start_s) == pytest.approx((0, 12.5), abs=0.03)
    assert example.recording.start_ns == 1_700_000_000 * 10**9
    assert '"start_ns": 1700054000000000000' in example.recording.attributes["aligned"]
    assert [span.start_s for span in example.recording.spans] == [1, 10]

    (study / "P1/wrist.csv").write_text(table(1.7e9, 5, 0, 60, 26))
    ran = earshare("validate", study)
    assert (ran.status, "P1/wrist.csv: No offset stands out" in ran.err) == (2, True)


def test_a_real_clap_lines_up(real_data):
    axes, folder = ("acc_x", "acc_y", "acc_z"), real_data / "files/ear-and-wrist"
    ear, wrist = (
        read_file(folder / name, ReadOptions(columns, {"acc": "g"})).recording.from_first_sample()
        for name, columns in (
            ("ear.txt", ("time", *axes, "", "", "")),
            ("wrist.csv", ("time", "", *axes)),
        )
    )

    def clap_s(each):
        acc = each.streams[0]
        return acc.times_s[np.linalg.norm(acc.values[acc.times_s < 25], axis=1).argmax()]

    assert align(ear, wrist).offset_s == pytest.approx(clap_s(ear) - clap_s(wrist), abs=0.1)


def test_a_file_without_a_clock_stays_with_the_others(study):
    (study / "study.toml").write_text(MANIFEST + '[[files]]\npattern = "{participant}/ear.wav"\n')
    write_folder(study, {"P1/ear.wav": wav(np.zeros(8000), 8000)})
    (study / "P1/wrist.csv").write_text(table(1.7e9 + 54_000, 0, 2, 60, 26))
    (example,) = read_examples(study)
    starts_s = [stream.start_s for stream in example.recording.streams]
    assert starts_s == pytest.approx([8, 8, 0], abs=0.03)
