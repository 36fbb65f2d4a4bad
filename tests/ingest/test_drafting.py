import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.input_limits import Limits
from ingest.study.draft import probes
from ingest.study.file_grouping import plan_study
from ingest.study.folder_or_zip import FolderFiles
from ingest.study.manifest import parse_manifest
from ingest.study.manifest_draft import draft_manifest
from ingest.study.validation import load_plan, validate_study
from tests.ingest.folder_layouts import INVENTED, LAYOUTS, UNIX, export, sensor, takes
from tests.samples import manifest, resting, table, write_folder


class MemoryFiles:
    def __init__(self, files):
        self.files, self.opened = files, 0
        self.sizes = {path: len(text) for path, text in files.items()}

    def open(self, path, scratch):
        self.opened += 1
        return io.BytesIO(self.files[path].encode())


def drafted(files):
    text = draft_manifest("A study", MemoryFiles(files), Limits())
    return text.replace("\n# ", " "), plan_study(parse_manifest(text), files)


def init_and_validate(folder):
    text = draft_manifest("A study", FolderFiles(folder, Limits()), Limits())
    (folder / "study.toml").write_text(text)
    return validate_study(FolderFiles(folder, Limits()), Limits())


@pytest.mark.parametrize("name", LAYOUTS | INVENTED)
def test_a_draft_finds_the_people_episodes_and_labels(tmp_path, name):
    layout = (LAYOUTS | INVENTED)[name]
    report = init_and_validate(write_folder(tmp_path, layout.files))
    assert report.problems == ()
    assert sorted(report.plan.participants) == (layout.people.split() or ["participant"])
    assert len(report.episodes) == layout.episodes
    assert {label for e in report.episodes for label in e.summary.labels} == {
        *layout.labels.split()
    }


@pytest.mark.parametrize(
    "folders",
    [
        "acc gyro",
        "imu1 imu2",
        "left right",
        "20240517 20240518",
        "17.05.2024 18.05.2024",
        "May17 May18",
        "1581234567_A01B2C 1581299999_A01B2C",
        "session1 session2",
        "walking1 walking2",
        "Polar E4",
    ],
)
def test_what_is_never_a_person(folders):
    text, plan = drafted(takes(f"{folder}/a.csv" for folder in folders.split()))
    assert plan.participants == ("participant",)
    assert "no name here clearly stands for a person" in text


@pytest.mark.parametrize(("names", "guess"), [("P1 P2", False), ("S1 S2", True), ("al bo", True)])
def test_a_guess_of_who_is_a_person_is_called_one(names, guess):
    text, plan = drafted(takes(f"{name}/a.csv" for name in names.split()))
    assert plan.participants == tuple(names.split())
    assert ("the people are a guess" in text) is guess


def test_a_wrong_guess_is_undone_as_its_note_says():
    files = takes(f"S{s}/day{d}/take{t}.csv" for s in "12" for d in "12" for t in "12")
    text = draft_manifest("A study", MemoryFiles(files), Limits())
    assert "write {episode9} for {participant}" in text.replace("\n# ", " ")
    plan = plan_study(parse_manifest(text.replace("{participant}", "{episode9}")), files)
    assert (len(plan.participants), len(plan.episodes)) == (1, 8)


def test_a_table_of_exceptions_leaves_no_one_out():
    files = takes(["P1/a.csv", "P2/a.csv"]) | {"participants.csv": "id,consent\nP2,aggregate\n"}
    assert drafted(files)[1].participants == ("P1", "P2")


def test_like_sensors_that_overlap_are_joined_only_for_a_known_person():
    files = {"a.csv": sensor("acc", UNIX), "b.csv": sensor("acc", UNIX + 0.2)}
    assert len(drafted(files)[1].episodes) == 2
    assert len(drafted({f"P1/{name}": text for name, text in files.items()})[1].episodes) == 1


def test_no_label_covers_spans_in_a_file_that_needs_options():
    rows = table("acc_x,acc_y,acc_z,label", *resting(9), ["nod"] * 9)
    _, plan = drafted({"P1/nod.csv": rows, "P2/nod.csv": rows})
    assert [episode.label for episode in plan.episodes] == ["", ""]


def test_bids_tables_are_read_as_their_sidecars_say(tmp_path):
    stem = "sub-01/ses-a/motion/sub-01_ses-a_task-walk"
    channels = "name\tcomponent\ttype\tunits\n" + "".join(f"a{c}\t{c}\tACCEL\tg\n" for c in "xyz")
    files = {"task-walk_motion.json": '{"SamplingFrequency": 50}'}
    for run in "12":
        files[f"{stem}_run-{run}_events.tsv"] = "onset\tduration\ttrial_type\n0.5\t1\tturn\n"
        for system in ("ear", "wrist"):
            name = f"{stem}_tracksys-{system}_run-{run}"
            files[f"{name}_motion.tsv"] = table("", *resting(100, 1)).replace(",", "\t")
            files[f"{name}_channels.tsv"] = channels
    report = init_and_validate(write_folder(tmp_path, files))
    assert (report.problems, report.plan.participants) == ((), ("sub-01",))
    assert [(len(e.summary.streams), e.summary.labels) for e in report.episodes] == [
        (2, ("turn",))
    ] * 2
    stream = report.episodes[0].summary.streams[0]
    assert (stream.rate_hz, stream.mean[2]) == pytest.approx((50, 7.85), abs=0.05)


def test_thousands_of_files_are_drafted_from_a_sample(monkeypatch):
    monkeypatch.setattr(probes, "MAX_FILES", 10)
    one = export("{}.csv", "Beschleunigung|Drehrate")
    files = MemoryFiles(
        {f"P{p}/take{t}/{n}": text for p in range(50) for t in range(20) for n, text in one.items()}
    )
    plan = plan_study(parse_manifest(draft_manifest("A study", files, Limits())), files.sizes)
    assert (files.opened, len(plan.participants), len(plan.episodes)) == (10, 50, 1000)


_WORDS = [
    "P1",
    "P2",
    "acc",
    "walk",
    "left",
    "2024-05-17",
    "7",
    "{x}",
    "*",
    " !",
    "é",
    "_",
    "-",
    "/",
]


@settings(deadline=None, max_examples=40)
@given(st.lists(st.lists(st.sampled_from(_WORDS), min_size=1, max_size=6), min_size=1, max_size=4))
def test_any_names_give_a_valid_manifest(names):
    paths = ["/".join(filter(None, f"{''.join(name)}x.csv".split("/"))) for name in names]
    assert drafted(dict.fromkeys(paths, sensor(duration_s=0.2)))[1].episodes


def test_validate_says_when_no_file_gave_a_stream(earshare, tmp_path):
    write_folder(tmp_path, {"study.toml": manifest(), "P1/walk.csv": b"\0\1\2" * 99})
    ran = earshare("validate", tmp_path)
    assert "No problems found" not in ran.out + ran.err
    assert "no file gave a stream" in ran.err


def test_validate_groups_warnings_that_differ_only_in_numbers(earshare, tmp_path):
    files = {"study.toml": manifest()}
    for n in (1, 2, 3):
        files[f"P{n}/a.csv"] = sensor(duration_s=n)
        files[f"P{n}/a.labels.csv"] = "start_s,end_s,label\n0,99,x\n"
    ran = earshare("validate", write_folder(tmp_path, files))
    assert ran.err.count("reach outside") == 1
    assert "P1/a.labels.csv and 2 more" in ran.err


def test_an_empty_file_fails_only_where_it_is_the_whole_episode(earshare, tmp_path):
    files = {"P1/a/acc.csv": sensor(), "P1/a/gyro.csv": "time,x,y,z\n", "P1/a/mag.csv": ""}
    files |= {"P1/b/acc.csv": "", "study.toml": manifest("{participant}/{episode}/*.csv")}
    report = earshare("validate", write_folder(tmp_path, files), "--json").json
    assert [problem["file"] for problem in report["problems"]] == ["P1/b/acc.csv"]
    assert report["episodes"] == 1


EXPORTS = {
    "labels-audacity": ["chew", "swallow"],
    "labels-bids": ["chew"],
    "labels-lynn": ["On Table", "Stairs", "Studying"],
    "sensor-logger-folder": [],
    "movesense-folder": [],
    "bids-one-subject": [],
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exported_folders(real_data, earshare, tmp_path, name):
    rows = json.loads((real_data / "exports/expected.json").read_text())
    studies = {row["file"]: row["study"] for row in rows if "study" in row}
    assert studies.keys() == EXPORTS.keys()
    source = real_data / "exports" / name
    paths = (path for path in source.rglob("*") if path.is_file())
    write_folder(tmp_path, {path.relative_to(source): path.read_bytes() for path in paths})
    if not (tmp_path / "study.toml").exists():
        assert earshare("init", tmp_path).status == 0
    report = earshare("validate", tmp_path, "--json").json
    assert report["problems"] == []
    assert {key: report[key] for key in studies[name]} == studies[name]
    assert {*EXPORTS[name]} <= {*report["labels"]}
    assert all(episode["streams"] for episode in report["quality"])


@pytest.mark.slow
def test_drafts_of_real_studies_agree_with_their_manifests(real_data, tmp_path):
    for own in [*real_data.glob("*/study.toml"), *real_data.glob("more/*/study.toml")]:
        files = FolderFiles(own.parent, Limits())
        wanted = load_plan(files)[1].episodes
        text = draft_manifest("A study", files, Limits())
        found = plan_study(parse_manifest(text), files.sizes).episodes
        assert [(e.participant, e.paths) for e in found] == [
            (e.participant, e.paths) for e in wanted
        ]
        assert {e.label for e in found} <= {"", *(e.label for e in wanted)}, own
