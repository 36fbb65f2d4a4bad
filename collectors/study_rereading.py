"""Asks what a corrected reader would read differently, and has a study's files read again."""

from collections.abc import Sequence
from dataclasses import dataclass

from collectors.connection import Connection, Rejected
from collectors.studies import find_study
from collectors.study_upload import UploadResult, upload_result, wait_for_ingest
from ingest.progress import Progress


@dataclass(frozen=True)
class ReaderChanges:
    """What the server's reader would now read differently in a study's stored files."""

    changes: tuple[str, ...]
    new_streams: tuple[str, ...]  # kinds that nobody has been able to get from these files
    changed_episodes: int
    unchecked_episodes: int


def get_reader_changes(connection: Connection, slug: str) -> ReaderChanges:
    found = connection.json("GET", f"studies/{find_study(connection, slug).slug}/reread/")
    changes = (
        f"{each['text']}: {'; '.join(each['details'])}" if each["details"] else each["text"]
        for each in found["changes"]
    )
    return ReaderChanges(
        tuple(changes),
        tuple(found["new_streams"]),
        found["changed_episodes"],
        found["unchecked_episodes"],
    )


def reread_study(
    connection: Connection,
    slug: str,
    *,
    publish: bool = False,
    release: Sequence[str] = (),
    manifest: str | None = None,
    progress: Progress = lambda *_: None,
) -> UploadResult:
    """Have the stored files read again, and wait. With problems the result stays a draft."""
    request = {"publish": publish, "release": list(release)}
    request |= {} if manifest is None else {"manifest": manifest}
    slug = find_study(connection, slug).slug
    slug = connection.json("POST", f"studies/{slug}/reread/", request)["slug"]
    wait_for_ingest(connection, slug, progress)
    connection.poll(f"studies/{slug}/reread/", lambda state: not state["publishing"])
    published = find_study(connection, slug).published_at is not None
    report = connection.json("GET", f"studies/{slug}/report/")
    problems, effects = tuple(report["problems"]), ()
    if not (published or problems):
        preview = connection.json("GET", f"studies/{slug}/publish/")
        effects = (*preview["effects"], *(() if publish else preview["problems"]))
        if publish:
            try:  # the server's own attempt failed, and this one gives the reason
                connection.json("POST", f"studies/{slug}/publish/", {})
                published = True
            except Rejected as error:
                problems = tuple(str(error).split("\n"))
    return upload_result(connection, slug, report, published, problems, effects)
