import json
import unicodedata
from dataclasses import asdict
from itertools import product

import numpy as np
import pytest

from ingest.errors import InputError
from ingest.input_limits import Limits
from ingest.recording import Span
from ingest.study.file_grouping import EpisodePlan, PlannedFile, plan_study
from ingest.study.file_patterns import PathMatch, match_path
from ingest.study.folder_or_zip import open_study
from ingest.study.manifest import parse_manifest
from ingest.study.validation import load_plan, read_episodes
from repository.cli.local_files import read_options
from tests.samples import HEADER, manifest, resting, table, walk_csv, wav, write_folder, zipped

CSV = walk_csv(0, 2)


@pytest.fixture
def validate(earshare, tmp_path):
    def run(files):
        folder = write_folder(tmp_path / "study", {"study.toml": manifest()} | files)
        return earshare("validate", folder, "--json")

    return run


@pytest.mark.parametrize(
    ("pattern", "path", "expected"),
    [
        ("{participant}/{label}_*.csv", "P1/head_shake_acc.CSV", PathMatch("P1", "head_shake")),
        ("{participant}_{label}.csv", "P1_head_shake.csv", PathMatch("P1", "head_shake")),
        ("{participant}/{label}_{episode}.wav", "P1/0_10.wav", PathMatch("P1", "0", "10")),
        ("data/{participant}/**/{episode}.csv", "data/P1/a/b/c.csv", PathMatch("P1", "", "c")),
        ("{participant}/{participant}-{label}.csv", "P1/P1-run.csv", PathMatch("P1", "run")),
        ("{participant}/{participant}-{label}.csv", "P1/P2-run.csv", None),
        ("{participant}/{label}.csv", "P1/deeper/walk.csv", None),
        ("{participant}/{label}.csv", "P1/walk.csv/more", None),
        ("{participant}/{label}.csv", "P1/walk.csv.bak", None),
        ("{participant}/{label}", "P1", None),
        ("{episode}/{episode2}.csv", "a/b.csv", PathMatch(episode="a/b")),
        ("{participant}/a.csv{episode=x}", "P1/a.csv", PathMatch("P1", "", "x")),
        ("{participant}/*.csv !pilot/*", "P1/a.csv", PathMatch("P1")),
        ("{participant}/*.csv !pilot/*", "pilot/a.csv", None),
    ],
)
def test_patterns(pattern, path, expected):
    assert match_path(pattern, path) == expected


def test_a_manifest_lists_all_its_faults_by_line():
    text = manifest("{person}/a.csv", 'units = { acc = "volts" }', consent="yes", enviroment="lab")
    with pytest.raises(InputError) as error:
        parse_manifest(text)
    found = [(problem.line, problem.message) for problem in error.value.problems]
    assert [line for line, _ in found] == [3, 4, 6, 7]
    assert "share, aggregate" in found[0][1]
    assert "Did you mean environment?" in found[1][1]


@pytest.mark.parametrize("key", ["consent", "environment"])
def test_what_decides_access_has_no_default(key):
    text = "\n".join(line for line in manifest().splitlines() if not line.startswith(key))
    with pytest.raises(InputError, match=f"{key} is missing"):
        parse_manifest(text)


def test_validate_lists_every_problem_at_once(validate):
    ran = validate(
        {
            "P1/good.csv": CSV,
            "P1/good.labels.csv": "start_s,end_s,label\n0,1,a\n5,2,b\n",
            "P1/ragged.csv": CSV + "1,2\n" + "1700000003,1,2,9\n",
            "P2/counts.csv": table("time (s),ax,ay,az", np.arange(9) / 50, *resting(9, 8192)),
            "participants.csv": "participant,consent\nP1,maybe\n",
            "notes.txt": "hello",
        }
    )
    assert ran.status == 2
    assert {(problem["file"], problem["line"]) for problem in ran.json["problems"]} == {
        ("P1/good.labels.csv", 3),
        ("P1/ragged.csv", 202),
        ("P2/counts.csv", None),
        ("participants.csv", 2),
    }
    assert (ran.json["episodes"], ran.json["left_out"]) == (1, ["notes.txt"])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("participants.csv", "participant,consent\nP01,aggregate\n", "no file belongs"),
        ("participants.csv", "participant,consent\nP1,share\nP1,aggregate\n", "second row"),
        ("participants.csv", "participant,consent given\nP1,aggregate\n", "would be ignored"),
        ("participants.csv", "name,consent\nP1,aggregate\n", "no header"),
        ("meta/participants.csv", "participant,consent\nP1,aggregate\n", "beside study.toml"),
        (
            "participants.csv",
            "participant,age,consent\nP1,aggregate\n",
            "outside the consent column",
        ),
        ("participants (1).csv", "participant,consent\nP1,aggregate\n", "beside study.toml"),
        ("P1/walk_2019-09-14.csv", CSV, "would give away"),
        ("P1/walk_p1.csv", CSV, "would give away"),
        ("P1/walk_F1E55E2FE95F.csv", CSV, "would give away"),
        ("participants.xls", "old workbook", "beside study.toml"),
        ("p1 /walk.csv", CSV, "differ only in case or spacing"),
    ],
)
def test_doubt_about_a_person_or_their_consent_is_an_error(validate, name, text, cause):
    ran = validate({"P1/walk.csv": CSV, name: text})
    assert ran.status == 2
    assert cause in ran.err


@pytest.mark.parametrize("form", ["folder", "zip"])
def test_clutter_is_skipped_and_names_stay_intact(earshare, tmp_path, form):
    files = {"study.toml": manifest(), unicodedata.normalize("NFD", "Zoë/歩く.csv"): CSV}
    files |= dict.fromkeys(["Zoë/._歩く.csv", ".DS_Store", "__MACOSX/x.csv"], b"\0\5")
    path = write_folder(tmp_path / "study", files)
    if form == "zip":
        path = tmp_path / "study.zip"
        path.write_bytes(zipped({f"top/{name}": content for name, content in files.items()}))
    report = earshare("validate", path, "--json").json
    assert (report["valid"], report["left_out"], report["labels"]) == (True, [], ["歩く"])
    assert report["quality"][0]["files"] == ["Zoë/歩く.csv"]


def test_files_of_an_episode_share_a_timeline(tmp_path):
    gyro = "time (s),gx (rad/s),gy (rad/s),gz (rad/s)"
    files = {
        "study.toml": manifest("{participant}/{label}_*.*"),
        "P1/walk_acc.csv": table(HEADER, 100.5 + np.arange(100) / 50, *resting(100)),
        "P1/walk_acc.labels.csv": "Label;Start_s;End_s\nturn;0,5;1\n".encode("utf-16"),
        "P1/walk_gyro.csv": table(gyro, 100 + np.arange(100) / 50, *resting(100, 0.1)),
        "P1/walk_mic.wav": wav(np.zeros(800)),
    }
    with open_study(write_folder(tmp_path, files), Limits()) as study:
        (episode,) = read_episodes(study, *load_plan(study), Limits())
    starts = {name: s.start_s for name, s in episode.recording.named_streams().items()}
    assert starts == {"acc": 0.5, "gyro": 0, "audio": 0}
    assert episode.recording.spans == (Span(0, pytest.approx(2.5), "walk"), Span(1, 1.5, "turn"))
    assert "share no clock" in str(episode.files[0].warnings)


def test_init_drafts_the_strictest_settings_and_says_what_is_missing(earshare, tmp_path):
    rows = table("", np.arange(9) / 50, *resting(9))
    names = [f"P{person}_{label}.csv" for person in (1, 2) for label in ("walk", "run")]
    write_folder(tmp_path, dict.fromkeys(names, rows) | {"README.md": "Our study.\n"})
    assert earshare("init", tmp_path).status == 0
    text = (tmp_path / "study.toml").read_text()
    drafted = parse_manifest(text)
    assert (drafted.consent, drafted.environment) == ("aggregate", "home")
    assert [rule.pattern for rule in drafted.files] == ["{participant}_{label}.csv"]
    assert "# To do: P1_run.csv: there is no header" in text
    assert earshare("init", tmp_path).status == 2
    assert (tmp_path / "study.toml").read_text() == text


@pytest.mark.parametrize(("first", "status"), [("share", 2), ("aggregate", 0)])
@pytest.mark.parametrize("second", ["P2,\n", ""])
def test_a_consent_column_answers_for_all_or_marks_only_exceptions(validate, first, second, status):
    people = f"participant,consent\nP1,{first}\n{second}"
    assert validate({"P1/a.csv": CSV, "P2/a.csv": CSV, "participants.csv": people}).status == status


@pytest.mark.parametrize(
    ("shape", "pattern"),
    [
        ("data/{p}_{a}.csv", "data/{participant}_{label}.csv"),
        ("{a}/{p}.csv", "{label}/{participant}.csv"),
        ("{a}_{p}.csv", "{label}_{participant}.csv"),
        ("{p}.csv", "{participant}.csv"),
        ("{p}/{a}_{s}.csv", "{participant}/{label}_*.csv"),
        ("{p}/day1/{a}/{s}.csv", "{participant}/day1/{label}/*.csv"),
        ("group {p}/c{p}/{a}.csv", "{episode}/{participant}/{label}.csv"),
        ("Ms {p}/2024-05-17 {a}.csv", "{participant}/{episode}.csv"),
    ],
)
def test_init_finds_the_people(earshare, tmp_path, shape, pattern):
    choices = product(["p1", "p2"], ["walk", "run"], ["acc", "gyro"])
    write_folder(tmp_path, {shape.format(p=p, a=a, s=s): CSV for p, a, s in choices})
    assert earshare("init", tmp_path).status == 0
    assert parse_manifest((tmp_path / "study.toml").read_text()).files[0].pattern == pattern


@pytest.mark.parametrize("ending", ["vhdr", "eeg", "*"])
def test_a_header_takes_its_companions_whichever_the_pattern_matches(ending):
    paths = ["P1/a.vhdr", "P1/a.EEG", "P1/a.vmrk"]
    plan = plan_study(parse_manifest(manifest("{participant}/{episode}." + ending)), paths)
    (episode,) = plan.episodes
    assert episode.files == (PlannedFile("P1/a.vhdr", 0, companions=("P1/a.EEG", "P1/a.vmrk")),)
    assert (set(plan.paths), plan.left_out) == (set(paths), ())
    assert EpisodePlan.from_json(json.loads(json.dumps(asdict(episode)))) == episode
    assert episode.without("P1/a.EEG").files == ()


def test_a_plan_stored_by_the_release_loads():
    files = [{"path": "P1/a.csv", "rule": 0, "labels": "P1/a.labels.csv"}]
    plan = EpisodePlan.from_json({"participant": "P1", "label": "", "name": "a", "files": files})
    assert plan.paths == ("P1/a.csv", "P1/a.labels.csv")


def test_columns_are_renamed_on_the_command_line():
    assert read_options("ps1=ppg1, ps2=", None, None, None, None).columns == {
        "ps1": "ppg1",
        "ps2": "",
    }
    with pytest.raises(InputError, match="Write each as OLD=NEW"):
        read_options("time,ps1=ppg1", None, None, None, None)
