"""Finds which recordings a label file belongs to, from the names that people give them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePosixPath

_TABLE = r"\.(?:csv|tsv|txt|xlsx)"
_OWN_FORMAT = r"\.(?:eaf|textgrid)"
_WORD = r"(?:label[ _-]?track|labels?|annotations?|events|markers?)"
_DECLARED = re.compile(rf"(.+)\.labels(?:{_TABLE}|{_OWN_FORMAT})", re.IGNORECASE)
_NAMES = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<name>){_WORD}(?: \d+)?(?:{_TABLE}|{_OWN_FORMAT})",
        rf"(?P<name>.+?)[ ._-]+{_WORD}(?:{_TABLE}|{_OWN_FORMAT})",
        rf"{_WORD}[ ._-]+(?P<name>.+)(?:{_TABLE}|{_OWN_FORMAT})",
        rf"(?P<name>.+){_OWN_FORMAT}",
    )
)
_FOLDER = re.compile(rf"{_WORD}|textgrids?|elan", re.IGNORECASE)
_SEPARATOR = re.compile(r"[ ._-]")


def is_declared(path: str) -> bool:
    """Tell whether a file is called NAME.labels.*."""
    return _DECLARED.fullmatch(path) is not None


def is_label_file(path: str) -> bool:
    """Tell whether the name leaves no doubt that a file holds labels."""
    return is_declared(path) or re.search(f"{_OWN_FORMAT}$", path, re.IGNORECASE) is not None


def may_be_label_file(path: str) -> bool:
    """Tell whether a file or its folder is called labels, annotations, events or markers."""
    *folders, name = path.split("/")
    filed = any(map(_FOLDER.fullmatch, folders)) and re.search(f"{_TABLE}$", name, re.IGNORECASE)
    return bool(filed) or any(pattern.fullmatch(name) for pattern in _NAMES)


def label_word(path: str) -> str:
    found = re.findall(_WORD, path, re.IGNORECASE)
    return found[-1].casefold() if found else ""


class RecordingNames:
    """Recordings, looked up by the name of a label file."""

    def __init__(self, paths: Iterable[str]) -> None:
        self._exact: dict[str, list[str]] = defaultdict(list)
        # By how well they fit: the whole name, its start or end, the folder, a folder beside it.
        self._fits: list[dict[tuple[str, ...], list[str]]] = [defaultdict(list) for _ in range(3)]
        whole, partial, beside = self._fits
        for path in paths:
            self._exact[path.rpartition(".")[0]].append(path)
            *folders, name = path.casefold().split("/")
            stem = PurePosixPath(name.removesuffix(".gz")).stem
            for key in {stem, name}:
                whole[*folders, key].append(path)
            cuts = [found.start() for found in _SEPARATOR.finditer(stem)]
            # BIDS leaves the tracking system out of the name of events that all systems share.
            shared = re.sub(r"_(?:tracksys|recording)-[^_]+", "", stem).rpartition("_")[0]
            for key in {"", shared, *(stem[:at] for at in cuts), *(stem[at + 1 :] for at in cuts)}:
                partial[*folders, key].append(path)
            for at in range(len(folders)):
                beside[*folders[:at], *folders[at + 1 :], stem].append(path)

    def labelled_by(self, path: str) -> list[str]:
        if declared := _DECLARED.fullmatch(path):
            return self._exact.get(declared[1], [])
        *folders, name = path.casefold().split("/")
        named = next(filter(None, (pattern.fullmatch(name) for pattern in _NAMES)), None)
        stem = named["name"] if named else PurePosixPath(name).stem
        outside = [folder for folder in folders if not _FOLDER.fullmatch(folder)]
        whole, partial, beside = self._fits
        tries = [(whole, folders)]
        if may_be_label_file(path):
            tries += [(partial, folders)]
        if outside != folders:
            tries += [(whole, outside), (partial, outside), (beside, outside)]
        return next((fits[key] for fits, own in tries if (key := (*own, stem)) in fits), [])
