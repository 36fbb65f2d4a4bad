"""Writes a checkout's README.md, from public facts and the index of what was released."""

import hashlib
import json
import re
import textwrap
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from ingest.exports.checkout_names import DATA_FOLDER, LABELS_FOLDER
from ingest.sample_rates import format_rate
from repository.catalogue.metadata_exports import citation, licence_url
from repository.checkouts.models import Format
from repository.checkouts.summary import TERMS
from repository.studies.models import Study

_MAX_LABELS = 40
# What could start markup inside a line: emphasis, code, HTML, a link, an entity or a table cell.
_MARKUP = re.compile(r"[\\`*<|~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])|&(?=#?\w+;)")
_FAULTS = {  # a word of each of `StreamQuality.faults`
    "gap": "Gaps",
    "lost": "1% or more of the samples lost",
    "clipped": "Clipped values",
    "no change": "A channel that never changes",
    "missing": "Missing values",
}
_LAYOUTS = {
    Format.HDF5: "Each episode is one HDF5 file, `STUDY_PARTICIPANT_EPISODE.h5`. Each sensor is a "
    "group under `streams`, features are under `series`, and labels under `spans`.",
    Format.CSV: "Each episode has a CSV file for each sensor, with units in its header, and one of "
    "labels if it has any: `STUDY_PARTICIPANT_EPISODE_SENSOR.csv` and `….labels.csv`.",
    Format.BIDS: "Each episode is a Motion-BIDS session, with a tracking system for each motion "
    "sensor. Other signals are CSV files under `sourcedata/`. `README` has the details.",
    Format.PARQUET: f"Each episode is one table in `{DATA_FOLDER}/`, with a row for each time and "
    "units in the columns' names. All have the same columns, which are null where a sensor has no "
    "sample. `label` is that of the shortest span that holds the row, and "
    f"`{LABELS_FOLDER}/` has every span.",
}
_PLAIN_CODE = {
    Format.HDF5: """\
import h5py
import pandas as pd

index = pd.read_csv("index.csv")
with h5py.File(index.files[0]) as file:
    for name, signal in [*file["streams"].items(), *file.get("series", {}).items()]:
        print(name, signal.attrs["channels"], signal.attrs["rate_hz"], signal["samples"][:5])""",
    Format.CSV: """\
import pandas as pd

index = pd.read_csv("index.csv")
tables = {name: pd.read_csv(name) for name in index.files[0].split(";")}""",
    Format.BIDS: """\
import pandas as pd

index = pd.read_csv("index.csv")
name = next(n for files in index.files for n in files.split(";") if n.endswith("_motion.tsv"))
channels = pd.read_csv(name.replace("_motion.tsv", "_channels.tsv"), sep="\\t")
samples = pd.read_csv(name, sep="\\t", names=list(channels["name"]))""",
    Format.PARQUET: f"""\
import os

import pandas as pd
import polars as pl
from datasets import load_dataset

table = pd.read_parquet("{DATA_FOLDER}")
lazy = pl.scan_parquet("{DATA_FOLDER}/*.parquet")
dataset = load_dataset(os.getcwd(), split="train")  # all rows: split them by person yourself""",
}


@dataclass(frozen=True)
class ReleasedStudy:
    """A study's part of a checkout: its entry in `Checkout.portions`, and its episodes' entries."""

    study: Study
    details: Mapping[str, Any]
    episodes: Sequence[Mapping[str, Any]]

    @property
    def rows(self) -> list[Mapping[str, Any]]:
        return [each["index"] for each in self.episodes]


def readme(parts: Sequence[ReleasedStudy], format: Format, *, owns_all: bool) -> str:
    rows = [row for part in parts for row in part.rows]
    blocks = [
        *_front_matter(parts, format),
        "# EarShare checkout",
        f"{_counted(len(rows), 'episode')} as {format.label}, lasting {_duration(rows)} in all.",
        _overview(parts),
        *(_loading(rows, format) if rows else ()),
        *_people(parts, owns_all),
        *(block for part in parts for block in _study(part)),
        "## Terms",
        "You accepted these, and any agreement in a study's `.LICENSE.txt`:",
        _bullets(TERMS),
    ]
    return "\n\n".join(blocks) + "\n"


def _front_matter(parts: Sequence[ReleasedStudy], format: Format) -> Iterator[str]:
    """Tell Hugging Face's `load_dataset` which files are the data. It has no contributor's text.

    Each file is named, so that none left by an earlier checkout is read. `load_dataset` keeps its
    cache for as long as this text is the same, so the digest changes with what is released.
    """
    episodes = [each for part in parts for each in part.episodes]
    if format is Format.PARQUET and episodes:
        digest = hashlib.sha256(json.dumps(episodes).encode()).hexdigest()[:16]
        tables = json.dumps([each["files"][0] for each in episodes])
        yield (
            f"---\nconfigs:\n- config_name: default\n  description: release {digest}\n"
            f"  data_files: [{{split: train, path: {tables}}}]\n---"
        )


def _overview(parts: Sequence[ReleasedStudy]) -> str:
    return _table(
        ("Study", "Participants", "Episodes", "Length", "Device", "Placement", "Licence"),
        (
            (
                _inline(part.study.title) + (" (simulated)" if part.study.simulated else ""),
                f"{len({row['participant'] for row in part.rows}):,}",
                f"{len(part.rows):,}",
                _duration(part.rows),
                _inline(part.study.device) or "not stated",
                _inline(part.study.placement) or "not stated",
                _inline(part.study.license),
            )
            for part in parts
        ),
    )


def _loading(rows: Sequence[Mapping[str, Any]], format: Format) -> Iterator[str]:
    code = [
        "import earshare",
        "",
        'recordings = earshare.load(".")  # this folder',
        "recordings.index  # a row for each episode",
        "recording = recordings[0]",
    ]
    # The example asks for what most episodes have, so that it runs as it stands.
    moving = Counter(tuple(s for s in ("acc", "gyro") if s in row["sensors"]) for row in rows)
    if offered := [sensors for sensors, _ in moving.most_common() if sensors]:
        sensors = json.dumps(min(offered, key=len))
        code += [
            f"w = recordings.windows(seconds=4, step_s=2, rate_hz=25, sensors={sensors})",
            "w.X, w.y, w.groups  # (windows, channels, samples), common labels, people",
        ]
    yield "## Load it"
    yield "\n".join(["```python", *code, "```"])
    yield "Without EarShare:"
    yield f"```python\n{_PLAIN_CODE[format]}\n```"
    yield _wrapped(f"{_LAYOUTS[format]} Times are seconds from the episode's first sample.")
    yield _wrapped(
        "`index.csv` has a row for each episode, with its files, sensors, rates, labels and "
        "quality. Semicolons separate the values of a list. It and this file describe only the "
        "latest checkout into this folder, while `earshare.load` opens them all. "
        "`sha256sum --check SHA256SUMS` verifies the download."
    )


def _people(parts: Sequence[ReleasedStudy], owns_all: bool) -> Iterator[str]:
    yield "## People"
    yield _wrapped(
        "`participant` is a pseudonym in one study, and only you have it. Split training and test "
        "data by `person`, which is equal across studies where you may know that two participants "
        "are one person."
    )
    if len(parts) < 2:
        return
    yield _wrapped(
        "These studies may share people who are not linked, so one person could be on both sides "
        "of a split. "
        + (
            "They are yours: to link people by name, give the studies one `pool`."
            if owns_all
            else "EarShare withholds a link that would tell you more than your access allows, and "
            "cannot recognize a person across contributors."
        )
    )
    likely = []
    for a, b in combinations((part.study for part in parts), 2):
        if a.series == b.series:
            likely.append(f"`{a.slug}` and `{b.slug}` are versions of one study.")
        elif set(a.authors) & set(b.authors):
            likely.append(f"`{a.slug}` and `{b.slug}` have an author in common.")
    if likely:
        yield _bullets(likely[:20] + [f"{len(likely) - 20:,} more pairs."] * (len(likely) > 20))


def _study(part: ReleasedStudy) -> Iterator[str]:
    study = part.study
    yield f"## {_inline(study.title)}"
    if study.simulated:
        yield "**Simulated.** These are not recordings of people."
    for text in (study.description, study.methods):
        if paragraphs := list(filter(None, map(_inline, re.split(r"\n\s*\n", text)))):
            yield "\n>\n".join(f"> {_not_a_block(paragraph)}" for paragraph in paragraphs)
    licence = _inline(study.license)
    if study.license == "unspecified":
        licence += ". Ask the authors before any use beyond reading."
    elif url := licence_url(study):
        licence += f", {url}"
    yield _bullets(
        [
            f"Study: `{study.slug}`, version {study.version}",
            f"Device: {_inline(study.device) or 'not stated'}",
            f"Placement: {_inline(study.placement) or 'not stated'}",
            f"Environment: {study.environment}",
            f"Simulated: {'yes' if study.simulated else 'no'}",
            f"Licence: {licence}",
            f"Cite as: {_inline(citation(study))}",
        ]
    )
    if part.rows:
        yield from ("### Signals", _signals(part), "### Labels", *_labels(part))
    yield "### What was transformed"
    yield _bullets(_transforms(part))
    if part.rows:
        yield "### Known quality problems"
        yield _bullets(_quality(part.rows)) or (
            "No gap, loss, clipping, flat channel or missing value was found in the released "
            "streams. Features are not checked."
        )


def _signals(part: ReleasedStudy) -> str:
    rates = defaultdict(list)
    for signal in (signal for each in part.episodes for signal in each["layout"]):
        units = ", ".join(dict.fromkeys(filter(None, signal["units"])))
        rates[signal["name"], len(signal["channels"]), units].append(signal["rate_hz"])
    return _table(
        ("Signal", "Channels", "Unit", "Rate", "Episodes"),
        (
            (_inline(name), str(channels), _inline(units), format_rate(*own), f"{len(own):,}")
            for (name, channels, units), own in sorted(rates.items())
        ),
    )


def _labels(part: ReleasedStudy) -> Iterator[str]:
    counts = Counter(pair for each in part.episodes for pair in each["labels"].items())
    if not counts:
        yield "None were released."
        return
    shown = sorted(counts.most_common(_MAX_LABELS))
    yield _table(
        ("Label", "Common label", "Episodes"),
        ((_inline(own), _inline(common) or "none", f"{n:,}") for (own, common), n in shown),
    )
    if more := len(counts) - len(shown):
        yield f"`index.csv` has {more:,} more."


def _transforms(part: ReleasedStudy) -> Iterator[str]:
    decided = ((d["data_type"], d["level"], d["form"]) for d in part.details["decisions"])
    for data_type, level, form in dict.fromkeys(decided):
        yield f"{_inline(data_type)}, at level `{level}`: {_inline(form)}."
    yield "Names, dates, file names and device identifiers are never released."
    yield (
        "A label that is not a plain word is left out unless the contributor confirmed it. Its "
        "time then has the label of any span around it."
    )
    yield "Where a rate was lowered, any run between gaps of under five new samples is left out."
    yield f"`{part.study.slug}.transforms.json` has the reasons, and each episode's transforms."


def _quality(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for word, title in _FAULTS.items():
        faults = ([fault.partition(": ") for fault in row["quality"]] for row in rows)
        affected = [{name for name, _, text in own if word in text} for own in faults]
        if count := sum(map(bool, affected)):
            names = _inline(", ".join(sorted(set().union(*affected))))
            line = f"{title}: {count:,} of {_counted(len(rows), 'episode')} ({names})."
            if word == "gap":
                line += f" The longest is {max(row['longest_gap_s'] for row in rows):,g} s."
            elif word == "lost":
                line += f" The worst lost {max(row['lost_share'] for row in rows):.0%}."
            yield line


def _inline(text: str) -> str:
    """Make a contributor's text one line that shows as written, with no control character."""
    visible = (c for c in " ".join(text.split()) if unicodedata.category(c) not in ("Cc", "Cs"))
    line = re.sub("[\u202a-\u202e\u2066-\u2069]", "", "".join(visible)).strip()
    return _MARKUP.sub(lambda found: "&lt;" if found[0] == "<" else "\\" + found[0], line)


def _not_a_block(line: str) -> str:
    """Keep a line from being read as a heading, a list, a quotation or a rule."""
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=[#>+=-]))", r"\1\\", line)


def _table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (titles, ["---"] * len(titles), *rows))


def _bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _duration(rows: Iterable[Mapping[str, Any]]) -> str:
    seconds = sum(row["duration_s"] for row in rows)
    if seconds >= 7200:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"
