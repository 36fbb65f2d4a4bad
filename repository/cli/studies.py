"""`studies`, `upload` and `originals`: list studies, upload one and download it again."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from repository.cli import output
from repository.cli.connection import connect
from repository.cli.output import AsJson, counted, say, show
from repository.cli.policy import read_text, say_releasable_names
from repository.cli.recording.commands import say_if_unfinished

Folder = Annotated[Path, typer.Option("--output", "-o", file_okay=False, help="Where to save.")]


def studies(
    search: Annotated[str, typer.Argument(help="Words to look for.")] = "",
    facet: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="As in sensor=audio. Repeatable.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the catalogue, and your own drafts."""
    from collectors.catalogue import search_studies

    facets: dict[str, list[str]] = {}
    for name, _, value in (each.partition("=") for each in facet or ()):
        facets.setdefault(name, []).append(value)
    found = search_studies(connect(), search, facets)
    if as_json:
        output.show_json(found)
        return
    rows = (
        (
            s["slug"],
            str(s["participants"]) if s["published_at"] else "draft",
            s["consent"],
            s["title"],
        )
        for s in found
    )
    output.show_table(("Study", "Participants", "Consent", "Title"), rows)


def upload(
    study: Path,
    publish: Annotated[bool, typer.Option("--publish", help="Publish it if all is well.")] = False,
    draft: Annotated[
        str | None,
        typer.Option(metavar="SLUG", help="Continue this draft, as after moving the folder."),
    ] = None,
    new: Annotated[bool, typer.Option("--new", help="Always start a new study.")] = False,
    prune: Annotated[
        bool, typer.Option("--prune", help="Remove the draft's files that are no longer here.")
    ] = False,
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own rules, set before publishing.")
    ] = None,
    embargo: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="Give others nothing before this day."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Upload a study folder or zip, and wait until it is read. Repeat to resume or fix it."""
    from collectors.recorder.study_folder import StudyFolder
    from collectors.study_rules import get_releasable_names
    from collectors.study_upload import upload_study
    from ingest.errors import InputError
    from repository.cli.recording.speech_check import refuse_speech

    say_if_unfinished(study)
    if StudyFolder(study).reduces:
        refuse_speech(StudyFolder(study))
    connection, rules = connect(), read_text(policy) if policy else None
    with output.progress_bars() as progress:
        done = upload_study(
            connection,
            study,
            publish=publish,
            draft=draft,
            new=new,
            prune=prune,
            rules=rules,
            embargo_until=embargo.date() if embargo else None,
            progress=progress,
        )
    output.say_left_out(done.left_out)
    output.say_warnings(done.warnings)
    for path in done.only_on_server:
        say(f"Only on the server (--prune removes it): {path}")
    for note in done.notes:
        say(note)
    if done.aggregate_only:
        say(f"Held back by their own consent: {', '.join(done.aggregate_only)}")
    say_releasable_names(done.study, get_releasable_names(connection, done.study))
    if done.held:
        say(f"Held back for a moderator: {', '.join(done.held)}")
        say(f"Describe it, or keep it private: {connection.url}/studies/{done.study}/held/")
    if as_json:
        output.show_json(
            {"study": done.study, "participants": done.participants, "episodes": done.episodes}
        )
    else:
        people = counted(done.participants, "participant")
        show(f"{done.study}: {people}, {counted(done.episodes, 'episode')}")
    state = "Published" if done.published else "Draft"
    say(f"Sent {counted(done.sent_bytes, 'byte')}. {state}: {connection.url}/studies/{done.study}/")
    if done.problems:
        raise InputError(*done.problems, "Fix each of these, and upload again.")


def originals(slug: str, folder: Folder, as_json: AsJson = False) -> None:
    """Download your own study as you uploaded it, byte for byte."""
    from collectors.downloads import download_originals

    with output.progress_bars() as progress:
        paths = download_originals(connect(), slug, folder, progress)
    if as_json:
        output.show_json({"files": len(paths)})
    else:
        show(f"{counted(len(paths), 'file')} in {folder}")
