"""Finds and reads the episodes of the checkouts that were saved in a folder."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from ingest.common_labels.mapping import ensure_common_labels
from ingest.errors import InputError, Problem
from ingest.exports import parquet_files, text_reading
from ingest.exports.checkout_names import RECORD_SUFFIX as RECORD_SUFFIX
from ingest.exports.signal_layout import SignalLayout
from ingest.hdf5 import read_recording
from ingest.input_limits import Limits
from ingest.recording import Recording, Series, Stream
from ingest.safe_zip import safe_path

_HOW_TO_FIX = "Check the study out again into this folder."


@dataclass(frozen=True)
class SavedEpisode:
    """One episode of a checkout on disk. `entry` is what its study's record says of it."""

    study: str
    participant: str
    episode: str
    files: tuple[Path, ...]
    entry: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)


def list_episodes(folder: Path) -> list[SavedEpisode]:
    """List the episodes that each `SLUG.transforms.json` names, by study, participant and episode.

    Other files are ignored: one that an earlier checkout left may be a withdrawn participant's.
    """
    records = sorted(Path(folder).glob(f"[!.]*{RECORD_SUFFIX}"))
    episodes = [saved for path in records for saved in episodes_listed_in(path)]
    if missing := [path for saved in episodes for path in saved.files if not path.is_file()]:
        others = f", as are {len(missing) - 1:,} more" if missing[1:] else ""
        message = f"this file of the checkout is missing{others}. {_HOW_TO_FIX}"
        raise InputError(Problem(message, str(missing[0])))
    return sorted(episodes, key=lambda saved: (saved.study, saved.participant, saved.episode))


def read_episode(saved: SavedEpisode) -> Recording:
    """Read an episode into memory, with its attributes, spans and common labels."""
    try:
        recording = _read(saved)
    except InputError as error:
        raise error.in_file(str(saved.files[0])) from None
    except (OSError, KeyError, ValueError, IndexError, pl.exceptions.PolarsError) as error:
        message = f"this episode cannot be read ({error}). {_HOW_TO_FIX}"
        raise InputError(Problem(message, str(saved.files[0]))) from error
    names = {"study": saved.study, "participant": saved.participant, "episode": saved.episode}
    attributes = {**names, "person": saved.participant, **recording.attributes}
    return ensure_common_labels(replace(recording, attributes=attributes))


def _read(saved: SavedEpisode) -> Recording:
    first, entry = saved.files[0], saved.entry
    if first.suffix == ".h5":
        return read_recording(first)
    if "layout" in entry:
        layouts = list(map(SignalLayout.from_json, entry["layout"]))
    else:
        layouts = list(text_reading.layouts_from_headers(saved.files, entry))
    if first.suffix == ".parquet":
        signals = [parquet_files.read_signal(first, layout) for layout in layouts]
    else:
        paths = (text_reading.signal_path(saved.files, saved.episode, s.name) for s in layouts)
        signals = list(map(text_reading.read_signal, paths, layouts))
    return Recording(
        streams=tuple(each for each in signals if isinstance(each, Stream)),
        series=tuple(each for each in signals if isinstance(each, Series)),
        spans=text_reading.read_spans(saved.files, list(entry.get("labels", ()))),
        attributes=entry.get("attributes", {}),
    )


def episodes_listed_in(path: Path) -> list[SavedEpisode]:
    try:
        record = json.loads(path.read_bytes())
        episodes = [
            SavedEpisode(
                record["study"],
                entry["participant"],
                entry["episode"],
                tuple(path.parent / safe_path(name, Limits()) for name in entry["files"]),
                entry,
            )
            for entry in record["episodes"]
        ]
        if not all(saved.files for saved in episodes):
            raise ValueError("an episode has no files")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        message = f"this record of a checkout is damaged. {_HOW_TO_FIX}"
        raise InputError(Problem(message, str(path))) from error
    return episodes
