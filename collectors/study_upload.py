"""Uploads a study. Doing it again sends only what the server lacks."""

import hashlib
import os
import socket
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from collectors.connection import Connection, Rejected
from collectors.resumable_upload import TUS, FileUpload
from collectors.study_rules import get_rules, set_rules
from ingest.errors import InputError
from ingest.input_limits import Limits
from ingest.progress import Progress
from ingest.study.file_grouping import plan_study
from ingest.study.folder_or_zip import StudyFiles, manifest_text, open_study
from ingest.study.manifest import parse_manifest


@dataclass(frozen=True)
class UploadResult:
    """The result of uploading a study."""

    study: str
    published: bool
    participants: int
    episodes: int
    sent_bytes: int
    labels: tuple[str, ...]
    aggregate_only: tuple[str, ...]
    left_out: tuple[str, ...]
    only_on_server: tuple[str, ...]
    problems: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]  # what became of an earlier upload from the same path
    held: tuple[str, ...] = ()  # data that waits for a moderator
    effects: tuple[str, ...] = ()  # what publishing closes, here and in other versions


@dataclass(frozen=True)
class _Target:
    slug: str
    held: tuple[Any, ...] = ()  # the files that the server has
    published: bool = False
    notes: tuple[str, ...] = ()
    aggregate_only: tuple[str, ...] = ()


def upload_study(
    connection: Connection,
    path: str | os.PathLike[str],
    *,
    publish: bool = False,
    draft: str | None = None,
    new: bool = False,
    version_of: str | None = None,
    prune: bool = False,
    rules: str | None = None,
    embargo_until: date | None = None,
    signed_consent: bool = False,
    progress: Progress = lambda *_: None,
) -> UploadResult:
    """Upload a study, and wait for ingest. With problems it stays a draft; the result has them.

    The files go to `draft`, to the next version of the study `version_of`, with `new` to a new
    study, or else to the draft that was last uploaded from this same path.
    With `prune`, the draft's files that are not here are removed.
    `rules` is the text of the contributor's own rules, which are set before publishing.
    `signed_consent` records that people signed the study's consent text, whose limits then bind.
    """
    if version_of and (draft or new):
        raise InputError("A study's next version has its own draft, so name no other, new or old.")
    if signed_consent and not publish:
        raise InputError("The signed consent text is recorded on publishing, so publish as well.")
    with open_study(path, Limits.from_environment()) as files:
        text = manifest_text(files)
        plan = plan_study(parse_manifest(text), files.sizes)
        if plan.problems:
            raise InputError(*plan.problems)
        origin = hashlib.sha256(os.fsencode(f"{socket.gethostname()} {Path(path).resolve()}"))
        connection.json("GET", "me/")
        if version_of:
            draft = connection.json("POST", f"studies/{version_of}/versions/")["slug"]
        earlier = None if new else _earlier_study(connection, draft, origin.hexdigest())
        digests = _digests(files, plan.paths, progress)
        target = _choose_target(connection, earlier, text, digests, chosen=bool(draft))
        gone = sorted(set(target.aggregate_only) - set(plan.participants))
        if gone and plan.participants_table and not prune:
            raise InputError(
                f"The draft {target.slug} has files of {gone[0]}, who consented to aggregates only "
                f"and is no longer here. Sending {plan.participants_table} would lose that. Put "
                "them back, or remove them from the draft with `earshare upload --prune`."
            )
        if not target.slug:
            created = connection.json(
                "POST", "studies/", {"manifest": text, "origin": origin.hexdigest()}
            )
            target = replace(target, slug=created["slug"])
            if rules is None and get_rules(connection, target.slug).text:
                note = "It starts with the rules of the study that was published from this path."
                target = replace(target, notes=(*target.notes, note))
        sent = _send_missing(connection, target, files, digests, progress)

    slug = target.slug
    if embargo_until:
        connection.json("PATCH", f"studies/{slug}/", {"embargo_until": embargo_until.isoformat()})
    extra = [file for file in target.held if file["path"] not in digests]
    for file in extra if prune else []:
        connection.request("DELETE", f"uploads/{file['id']}/", headers=TUS)
    if not target.published:
        connection.json("POST", f"studies/{slug}/ingest/")
        wait_for_ingest(connection, slug, progress)
    report = connection.json("GET", f"studies/{slug}/report/")
    stale = () if prune else tuple(sorted({file["path"] for file in extra}))
    problems = tuple(report["problems"])
    if publish and stale:
        # The file may have been deleted because someone withdrew, and publishing is for good.
        problems += (
            f"{stale[0]}: the draft has this file, and the study here does not. "
            "Put it back, or remove it from the draft with --prune.",
        )
    if publish and not (report["sensors"] or report["reviewable"]):
        problems = problems or ("No file holds a stream that EarShare can read.",)
    if rules is not None and not problems:
        try:
            set_rules(connection, slug, rules)
        except Rejected as error:
            problems = tuple(str(error).split("\n"))
    effects: tuple[str, ...] = ()
    if not problems:
        preview = connection.json("GET", f"studies/{slug}/publish/")
        questions = tuple(preview["problems"])
        problems = questions if publish else ()
        effects = (*preview["effects"], *(() if publish else questions))
    if publishing := publish and not problems:
        connection.json("POST", f"studies/{slug}/publish/", {"signed_consent": signed_consent})
        report = connection.json("GET", f"studies/{slug}/report/")  # earlier consent now counts
    published = target.published or publishing
    done = upload_result(connection, slug, report, published, problems, effects)
    return replace(
        done, sent_bytes=sent, left_out=plan.left_out, only_on_server=stale, notes=target.notes
    )


def upload_result(
    connection: Connection,
    slug: str,
    report: Mapping[str, Any],
    published: bool,
    problems: tuple[str, ...],
    effects: tuple[str, ...],
) -> UploadResult:
    """Describe a study that the server has read, as if nothing had been sent."""
    held = connection.json("GET", f"studies/{slug}/held/")
    return UploadResult(
        study=slug,
        published=published,
        participants=report["participants"],
        episodes=len(report["episodes"]),
        sent_bytes=0,
        labels=tuple(report["labels"]),
        aggregate_only=tuple(report["aggregate_only"]),
        left_out=(),
        only_on_server=(),
        problems=problems,
        warnings=tuple(report["warnings"]),
        notes=(),
        effects=effects,
        held=tuple(i["name"] for i in held if i["verdict"] == "pending" and not i["kept_private"]),
    )


def _earlier_study(connection: Connection, draft: str | None, origin: str) -> Any:
    if draft:
        return connection.json("GET", f"studies/{draft}/")
    found = connection.json("GET", "studies/", params={"origin": origin})["results"]
    return found[0] if found else None


def _choose_target(
    connection: Connection, earlier: Any, text: str, digests: Mapping[str, str], *, chosen: bool
) -> _Target:
    """Choose the study that the files go to. The slug is blank if they need a new one."""
    if not earlier:
        return _Target("")
    slug, published = earlier["slug"], bool(earlier["published_at"])
    wait_for_ingest(connection, slug, lambda *_: None)
    report = connection.json("GET", f"studies/{slug}/report/")
    held = tuple(report["files"])
    same_text = connection.json("GET", f"studies/{slug}/manifest/")["manifest"] == text
    if same_text and {file["path"]: file["sha256"] for file in held} == digests:
        return _Target(slug, held, published)
    if published and not chosen:
        note = (
            f"This path was published before as {slug}, with consent {earlier['consent']!r}. "
            "That study does not change and stays available. These files make a separate one. "
            f"To make them its next version instead, add --version-of {slug}."
        )
        return _Target("", notes=(note,))
    replaced = sum(
        f["complete"] and digests.get(f["path"], f["sha256"]) != f["sha256"] for f in held
    )
    other_study = replaced and parse_manifest(text).title != earlier["title"]
    if not chosen and (report["edited_on_site"] or other_study):
        cause = "has another title and other files" if other_study else "was edited on the website"
        raise InputError(
            f"The draft from this path, {slug}, {cause}. To overwrite it with what is here, add "
            f"--draft {slug}. To leave it as it is and start another study, add --new."
        )
    connection.json("PUT", f"studies/{slug}/manifest/", {"manifest": text})
    note = f"Continued the draft {slug}. Files replaced: {replaced}."
    return _Target(slug, held, notes=(note,), aggregate_only=tuple(report["aggregate_only"]))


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
    target: _Target,
    files: StudyFiles,
    digests: Mapping[str, str],
    progress: Progress,
) -> int:
    slug, held = target.slug, target.held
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
            sent += FileUpload(connection, slug, files, path, sha256, location).send(reached)
        done += files.sizes[path]
        reached(0)
    return sent


def wait_for_ingest(connection: Connection, slug: str, progress: Progress) -> None:
    def finished(state: Any) -> bool:
        progress("Reading", state["episodes_read"], state["episodes"])
        return not state["processing"]

    connection.poll(f"studies/{slug}/ingest/", finished)
