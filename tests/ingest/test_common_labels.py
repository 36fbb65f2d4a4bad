"""The vocabulary, suggestions, additions, and `[labels]` in study.toml."""

import re
import tomllib
from pathlib import Path

import pytest

from ingest.common_labels.additions import check_addition
from ingest.common_labels.mapping import map_labels
from ingest.common_labels.suggestions import suggest
from ingest.common_labels.vocabulary import Entry, built_in_vocabulary, is_class, lookup_key
from ingest.errors import InputError
from ingest.input_limits import Limits
from ingest.study.folder_or_zip import FolderFiles
from ingest.study.label_table import suggestions_comment
from ingest.study.manifest import parse_manifest
from ingest.study.validation import validate_study
from tests.samples import manifest, walk_csv, write_folder

ROOT = Path(__file__).parents[2]
VOCABULARY = built_in_vocabulary()
TABLES = tomllib.loads((ROOT / "ingest/common_labels/vocabulary.toml").read_text("utf-8"))


def test_each_word_means_one_label_and_each_parent_exists():
    words = [word for name, table in TABLES.items() for word in (name, *table.get("synonyms", ()))]
    assert len(set(map(lookup_key, words))) == len(words)
    assert all(map(is_class, words))
    assert VOCABULARY.parents == {name: table.get("parent", "") for name, table in TABLES.items()}
    assert VOCABULARY.under("still") == {"still", "standing", "sitting", "lying"}
    assert VOCABULARY.under("walking") == {"walking"}


def test_the_manual_lists_the_vocabulary():
    section = (ROOT / "docs/labels.md").read_text("utf-8").split("## The vocabulary")[1]
    rows = [
        [cell.strip(" `") for cell in line.split("|")]
        for line in re.findall(r"\| (`.*)\|", section)
    ]
    assert rows == [
        [e.name, e.parent, e.meaning, ", ".join(e.synonyms)] for e in VOCABULARY.in_order()
    ]


@pytest.mark.parametrize(
    ("label", "common"),
    [
        ("WALKING_UPSTAIRS", "stairs_up"),
        ("Head Shake", "head_shake"),
        ("LAYING", "lying"),
        ("S1", "s1"),
    ],
)
def test_a_synonym_applies_in_any_spelling(label, common):
    assert map_labels([label], {}, VOCABULARY) == {label: common}


@pytest.mark.parametrize(
    ("label", "common"),
    [
        ("walk_fast_2", "walking"),
        ("treadmill walking", "walking"),
        ("walkng", "walking"),
        ("SlowRuning", "running"),
        ("walking_upstairs_3", "stairs_up"),
        ("exercise: squats", "squat"),
        *((label, "") for label in ("not walking", "nonwalking", "NoCough", "isn't walking")),
        *((label, "") for label in ("Speak and Walk", "walk+talk", "sit-to-stand", "walk talk")),
        *((label, "") for label in ("walking (invalid)", "apple", "7", "", "歩く")),
    ],
)
def test_anything_looser_is_at_most_suggested(label, common):
    assert (VOCABULARY.find(label), suggest(label, VOCABULARY)) == ("", common)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (Entry("Nordic Walking"), "cannot name"),
        (Entry("jog"), "already means running"),
        (Entry("skating", synonyms=("Head-Shake",)), "already means head_shake"),
        (Entry("skating", synonyms=("--",)), "cannot be a synonym"),
        (Entry("skating", "walkin"), "Nearest: walking"),
        (Entry("skating", "skating"), "kind of itself"),
        (Entry("sport", "rowing"), "kind of itself"),
        (Entry("stairs", "walking"), "is built in"),
        (Entry("artifact"), "left out of training"),
    ],
)
def test_an_addition_that_clashes_is_refused(entry, cause):
    with pytest.raises(InputError, match=cause):
        check_addition(entry, VOCABULARY.extended([Entry("sport"), Entry("rowing", "sport")]))


def test_an_addition_that_has_since_been_built_in_yields_to_it():
    merged = VOCABULARY.extended([Entry("jog", "still", "", ("trot", "sit")), Entry("dash", "jog")])
    assert (merged.find("trot"), merged.find("sit")) == ("running", "sitting")
    assert (merged.parents["running"], merged.parents["dash"]) == ("", "running")


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('a.b = "nod"', "quotation marks"),
        ('a = "nod"\nA = "tap"', "twice"),
        ("epsilon = 3", r"Move it above \[labels\]"),
    ],
)
def test_a_malformed_table_is_refused_with_its_line(table, cause):
    with pytest.raises(InputError, match=f"line 6.*{cause}"):
        parse_manifest(manifest(entry=f"[labels]\n{table}"))


def test_validate_maps_suggests_and_warns(tmp_path):
    table = '[labels]\nGUM = "Chew"\nrest = ""\nski = "walkin"\nabsent = "nod"'
    labels = ("gum", "rest", "ski", "Staying", "walk_2")
    files = {f"P1/{label}.csv": walk_csv(duration_s=2, seed=n) for n, label in enumerate(labels)}
    write_folder(tmp_path, files | {"study.toml": manifest(entry=table)})
    report = validate_study(FolderFiles(tmp_path, Limits()), Limits())
    assert [report.common_labels[x] for x in labels] == ["chewing", "", "walkin", "still", ""]
    assert (report.suggested_labels, report.problems) == ({"walk_2": "walking"}, ())
    warnings = " ".join(map(str, report.warnings))
    assert "Nearest: walking" in warnings
    assert "has 'absent', but no recording does" in warnings


def test_a_drafted_suggestion_applies_only_once_it_is_uncommented():
    comment = suggestions_comment(manifest(), ["P1/walk fast.csv", "P1/sit.csv"])
    assert parse_manifest(manifest() + comment).labels == {}
    table = "\n".join(line.removeprefix("# ") for line in comment.splitlines()[2:])
    assert parse_manifest(manifest(entry=table)).labels == {"walk fast": "walking"}
