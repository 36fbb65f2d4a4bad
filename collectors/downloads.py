"""Saves files from the server. A file gets its name only once its checksum is right."""

import hashlib
from pathlib import Path

from collectors.connection import ClientError, Connection, Refused, Rejected, Unreachable
from ingest.errors import InputError
from ingest.input_limits import Limits
from ingest.progress import Progress
from ingest.safe_zip import safe_path
from ingest.study.manifest import MANIFEST_NAME

_MAX_TRIES = 5


def download(connection: Connection, route: str, path: Path, sha256: str) -> Path:
    """Download a file and verify its checksum. After a broken connection, resume where it ended."""
    if _matches_checksum(path, sha256):
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{sha256[:16]}.partial")
    for tries_left in reversed(range(_MAX_TRIES)):
        offset = _size(partial)
        try:
            _fetch(connection, route, partial, offset)
        except Unreachable:
            if not (tries_left and _size(partial) > offset):
                raise
            continue
        except Refused:
            partial.unlink(missing_ok=True)
            raise
        if _matches_checksum(partial, sha256):
            return partial.replace(path)
        partial.unlink()
        if not offset:
            break
    raise ClientError(f"{path.name} arrived damaged. Download it again.")


def _fetch(connection: Connection, route: str, partial: Path, offset: int) -> None:
    headers = {"Range": f"bytes={offset}-"} if offset else {}
    try:
        with (
            connection.stream("GET", route, headers=headers) as answer,
            partial.open("ab" if answer.status_code == 206 else "wb") as file,
        ):
            file.writelines(answer.iter_bytes())
    except Rejected as error:
        if error.status != 416:  # it had all arrived
            raise


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def download_originals(
    connection: Connection, slug: str, folder: Path, progress: Progress = lambda *_: None
) -> list[Path]:
    """Download the contributor's own study as a folder. No existing file is overwritten."""
    manifest = connection.json("GET", f"studies/{slug}/manifest/")["manifest"].encode()
    files = [f for f in connection.json("GET", f"studies/{slug}/report/")["files"] if f["complete"]]
    limits = Limits.from_environment()
    targets = {folder / safe_path(file["path"], limits): file for file in files}
    digests = {path: file["sha256"] for path, file in targets.items()}
    digests[folder / MANIFEST_NAME] = hashlib.sha256(manifest).hexdigest()
    for path, sha256 in digests.items():
        if path.exists() and not _matches_checksum(path, sha256):
            raise InputError(f"{path} exists and differs from the server's. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MANIFEST_NAME).write_bytes(manifest)
    failures = []
    for done, (path, file) in enumerate(targets.items(), 1):
        try:
            download(connection, f"uploads/{file['id']}/original/", path, file["sha256"])
        except (ClientError, OSError) as error:
            failures.append(f"{file['path']}: {error}")
        progress("Downloading", done, len(targets))
    if failures:
        raise ClientError("\n".join([*failures, "Any other files were saved."]))
    return list(digests)


def _matches_checksum(path: Path, sha256: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256
