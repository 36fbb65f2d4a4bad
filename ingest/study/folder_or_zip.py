"""The files of a study, from a folder or a zip."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Protocol

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, Problem
from ingest.input_limits import Limits
from ingest.safe_zip import CHUNK_BYTES, Archive, is_junk_file, safe_path
from ingest.study.manifest import MANIFEST_NAME, MAX_MANIFEST_BYTES, decode_manifest

_STUDY_FILE = re.compile(
    r"(participants|subjects)\.(csv|tsv|txt|xlsx?|ods)|dataset_description\.json", re.IGNORECASE
)
# Not S1 or 01, which are as often one person's sessions.
_PARTICIPANT = re.compile(r"(p|pp|participant|sub|subj|subject|user)[ _-]?\d+", re.IGNORECASE)


class StudyFiles(Protocol):
    @property
    def sizes(self) -> Mapping[str, int]:
        """Each file's size in bytes, by its path relative to the study."""

    def chunks(self, path: str) -> Iterator[bytes]: ...

    def open(self, path: str, scratch: ScratchSpace) -> IO[bytes]: ...


class FolderFiles:
    def __init__(self, root: Path, limits: Limits) -> None:
        self._found: dict[str, Path] = {}
        visited = set()

        def refuse(error: OSError) -> None:
            raise _unreadable(os.path.relpath(error.filename, root), error)

        for folder, folders, names in os.walk(root, onerror=refuse, followlinks=True):
            if (real := Path(folder).resolve()) in visited:
                raise InputError(
                    Problem(
                        "this links to a folder that is already in the study. Remove the link.",
                        folder,
                    )
                )
            visited.add(real)
            folders[:] = [name for name in folders if not is_junk_file(name)]
            for file in (Path(folder, name) for name in names if not is_junk_file(name)):
                path = safe_path(file.relative_to(root).as_posix(), limits)
                if path in self._found or not file.is_file():
                    raise InputError(
                        Problem(
                            "this is a broken link, a special file or a second "
                            "file of the same name. Remove it.",
                            path,
                        )
                    )
                self._found[path] = file
            limits.check("entries", len(self._found), "the number of files")
        self.sizes = {path: self._found[path].stat().st_size for path in sorted(self._found)}

    def chunks(self, path: str) -> Iterator[bytes]:
        with self._open(path) as file:
            while chunk := file.read(CHUNK_BYTES):
                yield chunk

    def open(self, path: str, scratch: ScratchSpace) -> IO[bytes]:
        return self._open(path)

    def _open(self, path: str) -> IO[bytes]:
        try:
            return self._found[path].open("rb")
        except OSError as error:
            raise _unreadable(path, error) from None


class ZipFiles:
    """A zipped study. The folder that holds study.toml is its root."""

    def __init__(self, file: IO[bytes], limits: Limits) -> None:
        self._archive = Archive(file, limits)
        roots = [
            p.removesuffix(MANIFEST_NAME)
            for p in self._archive.sizes
            if p.rpartition("/")[2] == MANIFEST_NAME
        ]
        self._root = min(roots, key=len, default="")
        if outside := [path for path in self._archive.sizes if not path.startswith(self._root)]:
            message = f"this is outside the study folder {self._root}. Zip that folder alone."
            raise InputError(Problem(message, outside[0]))
        self.sizes = {p.removeprefix(self._root): n for p, n in self._archive.sizes.items()}

    def chunks(self, path: str) -> Iterator[bytes]:
        return self._archive.chunks(self._root + path)

    def open(self, path: str, scratch: ScratchSpace) -> IO[bytes]:
        return scratch.file(self.chunks(path))


def enclosing_folder(paths: Collection[str]) -> str:
    """Return the one top folder, with its slash, if it is the study's and not a participant's."""
    top = next(iter(paths), "").partition("/")[0]
    if _PARTICIPANT.fullmatch(top) or not all(path.startswith(f"{top}/") for path in paths):
        return ""
    inside = [path.removeprefix(f"{top}/") for path in paths]
    folders = {path.partition("/")[0] for path in inside if "/" in path}
    people = sum(1 for name in folders if _PARTICIPANT.fullmatch(name))
    return f"{top}/" if people > 1 or any(map(_STUDY_FILE.fullmatch, inside)) else ""


@contextmanager
def open_study(path: str | os.PathLike[str], limits: Limits) -> Iterator[StudyFiles]:
    """Open a study from its folder, its study.toml or its zip."""
    path = Path(path)
    if path.is_dir() or (path.name == MANIFEST_NAME and path.is_file()):
        yield FolderFiles(path if path.is_dir() else path.parent, limits)
        return
    try:
        file = path.open("rb")
    except OSError as error:
        raise _unreadable(str(path), error) from None
    with file:
        if file.read(2) != b"PK":
            raise InputError(Problem("this is not a study. Give its folder or a zip.", str(path)))
        yield ZipFiles(file, limits)


def is_study(path: Path, limits: Limits) -> bool:
    try:
        with open_study(path, limits) as files:
            return MANIFEST_NAME in files.sizes
    except InputError:
        return (path / MANIFEST_NAME).exists()


def manifest_text(files: StudyFiles) -> str:
    if MANIFEST_NAME not in files.sizes:
        raise InputError(Problem("it is missing. Draft one with `earshare init`.", MANIFEST_NAME))
    return decode_manifest(next(files.chunks(MANIFEST_NAME), b"")[: MAX_MANIFEST_BYTES + 1])


def _unreadable(path: str, error: OSError) -> InputError:
    return InputError(Problem(f"cannot be opened: {error.strerror}. Check the path.", path))
