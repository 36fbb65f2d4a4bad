"""A checkout's metadata files: README, index, licence, citation, attributes and checksums."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ingest.exports.bids import dataset_files
from ingest.exports.checkout_names import CHECKSUMS, INDEX, README, RECORD_SUFFIX
from ingest.exports.delimited_text import ExportFile, csv_rows
from ingest.exports.episode_index import index_csv
from repository.catalogue.metadata_exports import bibtex, citation, licence_url
from repository.checkouts.models import Format
from repository.checkouts.readme import ReleasedStudy, readme
from repository.checkouts.summary import TERMS
from repository.studies.models import Study


def holds_attributes(name: str, slug: str) -> bool:
    return name in (f"{slug}.participants.csv", "participants.tsv")


def describes_episodes(name: str, slug: str) -> bool:
    """Tell whether a file has the lengths, labels or quality of a study's episodes."""
    return name in (README, INDEX, f"{slug}{RECORD_SUFFIX}")


def overview_files(
    parts: Sequence[ReleasedStudy], format: Format, *, owns_all: bool
) -> Iterator[ExportFile]:
    yield ExportFile(README, [readme(parts, format, owns_all=owns_all).encode()])
    yield ExportFile(INDEX, [index_csv(row for part in parts for row in part.rows)])


def study_files(
    study: Study, details: Mapping[str, Any], episodes: Sequence[Mapping[str, Any]]
) -> Iterator[ExportFile]:
    """Yield one study's metadata files. `details` is its entry in `Checkout.portions`."""
    yield ExportFile(f"{study.slug}.LICENSE.txt", [_licence(study, details["agreements"]).encode()])
    yield ExportFile(f"{study.slug}.citation.bib", [bibtex(study).encode()])
    record = {
        "study": study.slug,
        "simulated": study.simulated,
        "policy": details["policy"],
        "always": [
            "pseudonyms unique to this recipient",
            "times counted from each episode's first released sample",
            "no file name, date, device identifier or direct identifier",
            "only the labels that the contributor confirmed, or else plain words",
        ],
        "decisions": details["decisions"],
        "participants": None,
        "episodes": episodes,
    }
    if table := details["table"]:
        rows = [("participant", *table["form"]["channels"]), *table["rows"]]
        yield ExportFile(f"{study.slug}.participants.csv", [csv_rows(rows)])
        record["participants"] = {name: table[name] for name in ("transform", "smallest_group")}
    text = json.dumps(record, indent=1, ensure_ascii=False) + "\n"
    yield ExportFile(f"{study.slug}{RECORD_SUFFIX}", [text.encode()])


def bids_files(
    studies: Sequence[Study], by_study: Mapping[str, Any], subjects: Mapping[str, str]
) -> Iterator[ExportFile]:
    """Yield the top-level BIDS files. `subjects` maps each pseudonym with motion to its study."""
    columns = {pseudonym: {"study": slug} for pseudonym, slug in subjects.items()}
    for table in filter(None, (by_study[study.slug]["table"] for study in studies)):
        # BIDS reserves `age` and `sex` for exact values in its own spelling.
        titles = [f"attribute_{title}" for title in table["form"]["channels"]]
        for pseudonym, *cells in table["rows"]:
            columns.get(pseudonym, {}).update(zip(titles, cells, strict=True))
    name = "; ".join(study.title for study in studies)
    authors = dict.fromkeys(author for study in studies for author in study.authors)
    licences = " AND ".join(sorted({study.license for study in studies}))
    yield from dataset_files(name, list(authors), licences, columns)
    # The validator refuses a second README unless both are ignored. The client may rename
    # README.md and index.csv, to keep a user's own files.
    ignored = [CHECKSUMS, "/README*", "/index*.csv", *(f"{study.slug}.*" for study in studies)]
    yield ExportFile(".bidsignore", ["\n".join([*ignored, ""]).encode()])
    paragraphs = [
        "Motion-BIDS from EarShare. Each session is one episode, and each stream is a tracking "
        "system whose LATENCY channel has its sample times. EpisodeOffset in each motion.json is "
        "the stream's start, in seconds from the episode's. Other data is in sourcedata/ as CSV.",
        "README.md describes each study, and index.csv each episode. Each study has its own "
        "licence, citation and record of transforms beside this file. In events.tsv, trial_type is "
        "the study's own label, and common_label is the one from EarShare's vocabulary.",
        *map(citation, studies),
    ]
    yield ExportFile("README", ["\n\n".join(paragraphs).encode() + b"\n"])


def checksums(files: Iterable[tuple[str, str]]) -> ExportFile:
    """Write (name, SHA-256) pairs in the format that `sha256sum --check` reads."""
    return ExportFile(
        CHECKSUMS, ["".join(f"{sha}  {name}\n" for name, sha in sorted(files)).encode()]
    )


def _licence(study: Study, agreements: Sequence[Mapping[str, str]]) -> str:
    licence = f"Licence: {study.license}"
    if study.license == "unspecified":
        licence += ". Ask the authors before any use beyond reading."
    elif url := licence_url(study):
        licence += f", {url}"
    paragraphs = [
        f"Cite as: {citation(study)}",
        licence,
        "\n".join(["You accepted these terms:", *(f"- {term}" for term in TERMS)]),
        *(f"You accepted: {each['title']}\n{each['text']}" for each in agreements),
    ]
    return "\n\n".join(paragraphs) + "\n"
