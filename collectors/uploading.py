"""Uploads a study. Doing it again sends only what the server lacks."""

import hashlib
import os
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from collectors.connection import Connection
from collectors.transfer import TUS, Transfer
from ingest.limits import Limits
from ingest.problems import InputError
from ingest.study.folder import StudyFiles, manifest_text, open_study
from ingest.study.manifest import parse_manifest
from ingest.study.plan import plan_study

Progress = Callable[[str, int, int], None]  # stage, done, total


@dataclass(frozen=True)
class Uploaded:
    study: str
    published: bool
    participants: int
    episodes: int
    sent_bytes: int
    labels: tuple[str, ...]
    left_out: tuple[str, ...]
    only_on_server: tuple[str, ...]
    problems: tuple[str, ...]
    warnings: tuple[str, ...]


def upload_study(
    connection: Connection,
    path: str | os.PathLike[str],
    *,
    publish: bool = False,
    draft: str | None = None,
    prune: bool = False,
    progress: Progress = lambda *_: None,
) -> Uploaded:
    """Waits for ingest. A study with problems stays a draft, and they are in the result.

    The files go to `draft`, or else to the draft that was last uploaded from this same path.
    With `prune`, the draft's files that are no longer here are removed from it.
    """
    with open_study(path, Limits.from_environment()) as files:
        text = manifest_text(files)
        plan = plan_study(parse_manifest(text), files.sizes)
        if plan.problems:
            raise InputError(*plan.problems)
        origin = hashlib.sha256(os.fsencode(f"{socket.gethostname()} {Path(path).resolve()}"))
        earlier = _earlier_study(connection, draft, origin.hexdigest())
        digests = _digests(files, plan.paths, progress)
        slug, held = _choose_study(connection, earlier, text, digests, origin.hexdigest(), draft)
        sent = _send_missing(connection, slug, files, digests, held, progress)

    extra = [file for file in held if file["path"] not in digests]
    for file in extra if prune else []:
        connection.request("DELETE", f"uploads/{file['id']}/", headers=TUS)
    if not (earlier and earlier["slug"] == slug and earlier["published_at"]):
        connection.json("POST", f"studies/{slug}/ingest/")
        _wait_for_ingest(connection, slug, progress)
    report = connection.json("GET", f"studies/{slug}/report/")
    published = report["status"] == "published"
    stale = () if prune else tuple(sorted({file["path"] for file in extra}))
    problems = tuple(report["problems"])
    if publish and stale:
        # The file may have been deleted because someone withdrew, and publishing is for good.
        problems += (
            f"{stale[0]}: the draft has this file, and the study here does not. "
            "Put it back, or remove it from the draft with --prune.",
        )
    if publish and not published and not problems:
        published = bool(connection.json("POST", f"studies/{slug}/publish/"))
    return Uploaded(
        study=slug,
        published=published,
        participants=report["participants"],
        episodes=len(report["episodes"]),
        sent_bytes=sent,
        labels=tuple(report["labels"]),
        left_out=plan.left_out,
        only_on_server=stale,
        problems=problems,
        warnings=tuple(report["warnings"]),
    )


def _earlier_study(connection: Connection, draft: str | None, origin: str) -> Any:
    connection.json("GET", "me/")
    if draft:
        return connection.json("GET", f"studies/{draft}/")
    found = connection.json("GET", "studies/", params={"origin": origin})["results"]
    return found[0] if found else None


def _choose_study(
    connection: Connection,
    earlier: Any,
    text: str,
    digests: Mapping[str, str],
    origin: str,
    draft: str | None,
) -> tuple[str, list[Any]]:
    """The study to upload to, and the files that it holds."""
    if earlier:
        slug = earlier["slug"]
        _wait_for_ingest(connection, slug, lambda *_: None)
        held = connection.json("GET", f"studies/{slug}/report/")["files"]
        same_text = connection.json("GET", f"studies/{slug}/manifest/")["manifest"] == text
        same_files = {file["path"]: file["sha256"] for file in held} == digests
        if same_text and same_files:
            return slug, held
        if draft or not earlier["published_at"]:
            connection.json("PUT", f"studies/{slug}/manifest/", {"manifest": text})
            return slug, held
    return connection.json("POST", "studies/", {"manifest": text, "origin": origin})["slug"], []


def _digests(files: StudyFiles, paths: tuple[str, ...], progress: Progress) -> dict[str, str]:
    digests, done, total = {}, 0, sum(files.sizes[path] for path in paths)
    for path in paths:
        digest = hashlib.sha256()
        for chunk in files.chunks(path):
            digest.update(chunk)
            progress("Checking", done := done + len(chunk), total)
        digests[path] = digest.hexdigest()
    return digests


def _send_missing(
    connection: Connection,
    slug: str,
    files: StudyFiles,
    digests: Mapping[str, str],
    held: list[Any],
    progress: Progress,
) -> int:
    matching = {
        f["path"]: f
        for f in sorted(held, key=lambda file: file["complete"])
        if digests.get(f["path"]) == f["sha256"]
    }
    for file in held:
        if not file["complete"] and file["path"] in digests and matching.get(file["path"]) != file:
            connection.request("DELETE", f"uploads/{file['id']}/", headers=TUS)
    sent = done = 0
    total = sum(files.sizes[path] for path in digests)

    def reached(offset: int) -> None:
        progress("Sending", done + offset, total)

    for path, sha256 in digests.items():
        file = matching.get(path)
        if not (file and file["complete"]):
            location = f"uploads/{file['id']}/" if file else None
            sent += Transfer(connection, slug, files, path, sha256, location).send(reached)
        done += files.sizes[path]
        reached(0)
    return sent


def _wait_for_ingest(connection: Connection, slug: str, progress: Progress) -> None:
    def finished(state: Any) -> bool:
        progress("Reading", state["episodes_read"], state["episodes"])
        return not state["processing"]

    connection.poll(f"studies/{slug}/ingest/", finished)
