"""Finds and reads the episodes of the checkouts that were saved in a folder."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ingest.common_labels.mapping import ensure_common_labels
from ingest.errors import InputError, Problem
from ingest.hdf5 import read_recording
from ingest.input_limits import Limits
from ingest.recording import Recording
from ingest.safe_zip import safe_path

RECORD_SUFFIX = ".transforms.json"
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
        recording = read_recording(saved.files[0])
    except InputError as error:
        raise error.in_file(str(saved.files[0])) from None
    except (OSError, KeyError, ValueError) as error:
        message = f"this episode cannot be read ({error}). {_HOW_TO_FIX}"
        raise InputError(Problem(message, str(saved.files[0]))) from error
    names = {"study": saved.study, "participant": saved.participant, "episode": saved.episode}
    attributes = {**names, "person": saved.participant, **recording.attributes}
    return ensure_common_labels(replace(recording, attributes=attributes))


def episodes_listed_in(path: Path) -> list[SavedEpisode]:
    try:
        record = json.loads(path.read_bytes())
        return [
            SavedEpisode(
                record["study"],
                entry["participant"],
                entry["episode"],
                tuple(path.parent / safe_path(name, Limits()) for name in entry["files"]),
                entry,
            )
            for entry in record["episodes"]
        ]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        message = f"this record of a checkout is damaged. {_HOW_TO_FIX}"
        raise InputError(Problem(message, str(path))) from error
