"""`studies`, `upload`, `reread`, `consent` and `originals`: a contributor's commands."""

from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from repository.cli import output
from repository.cli.common_labels import say_mapping
from repository.cli.connection import connect
from repository.cli.output import AsJson, counted, say, show
from repository.cli.policy import read_text, say_releasable_names
from repository.cli.recording.commands import say_if_unfinished

if TYPE_CHECKING:
    from collectors.study_upload import UploadResult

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
    version_of: Annotated[
        str | None, typer.Option(metavar="SLUG", help="Upload as this study's next version.")
    ] = None,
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
    signed_consent: Annotated[
        bool,
        typer.Option("--signed-consent", help="People signed its consent text, whose limits bind."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Upload a study folder or zip, and wait until it is read. Repeat to resume or fix it."""
    from collectors.common_labels import get_mapping
    from collectors.connection import Rejected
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
            version_of=version_of,
            signed_consent=signed_consent,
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
    for effect in done.effects:
        say(f"On publishing: {effect}")
    if done.aggregate_only:
        say(f"Held back by their own consent: {', '.join(done.aggregate_only)}")
    say_releasable_names(done.study, get_releasable_names(connection, done.study))
    with suppress(Rejected):  # an older server has no common labels, and the upload is done
        say_mapping(done.study, get_mapping(connection, done.study))
    if done.held:
        say(f"Held back for a moderator: {', '.join(done.held)}")
        say(f"Describe it, or keep it private: {connection.url}/studies/{done.study}/held/")
    _show_result(done, as_json)
    state = "Published" if done.published else "Draft"
    say(f"Sent {counted(done.sent_bytes, 'byte')}. {state}: {connection.url}/studies/{done.study}/")
    if done.problems:
        raise InputError(*done.problems, "Fix each of these, and upload again.")


def reread(
    slug: str,
    publish: Annotated[bool, typer.Option("--publish", help="Publish it if all is well.")] = False,
    release: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="Let others get this newly read data. Repeatable."),
    ] = None,
    manifest: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A study.toml to replace the stored one.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what would change.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Make a study's next version from its stored files, with the server's corrected reader."""
    from collectors.study_rereading import get_reader_changes, reread_study
    from ingest.errors import InputError

    connection, text = connect(), read_text(manifest) if manifest else None
    found = get_reader_changes(connection, slug)
    tell = show if dry_run and not as_json else say
    for change in found.changes:
        tell(f"Read differently now: {change}")
    if found.unchecked_episodes:
        tell(f"Still to be checked: {counted(found.unchecked_episodes, 'episode')}")
    elif dry_run and not found.changes:
        tell("Nothing is read differently.")
    if dry_run:
        if as_json:
            output.show_json(asdict(found))
        return
    with output.progress_bars() as progress:
        done = reread_study(
            connection,
            slug,
            publish=publish,
            release=release or (),
            manifest=text,
            progress=progress,
        )
    output.say_warnings(done.warnings)
    for effect in done.effects:
        say(f"On publishing: {effect}")
    _show_result(done, as_json)
    say(f"{'Published' if done.published else 'Draft'}: {connection.url}/studies/{done.study}/")
    if done.problems:
        raise InputError(
            *done.problems,
            f"Fix each of these in the draft. To change study.toml, run `earshare reread "
            f"{done.study} --manifest study.toml{' --publish' * publish}` with a corrected copy.",
        )


def _show_result(done: "UploadResult", as_json: bool) -> None:
    if as_json:
        output.show_json(
            {"study": done.study, "participants": done.participants, "episodes": done.episodes}
        )
    else:
        people = counted(done.participants, "participant")
        show(f"{done.study}: {people}, {counted(done.episodes, 'episode')}")


def consent(
    slug: str,
    participants: Annotated[
        list[str] | None, typer.Argument(help="Those whose new consent to share you hold.")
    ] = None,
    everyone: Annotated[
        bool,
        typer.Option("--everyone", help="All who have no limit of their own."),
    ] = False,
    new_text: Annotated[
        bool, typer.Option("--new-text", help="Everyone agreed to a new text: end the signed one.")
    ] = False,
    signed: Annotated[
        bool, typer.Option("--signed", help="People signed the present text, whose limits bind.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show a study's consent text, record it as signed, or declare that you hold new consent."""
    from collectors import study_consent

    connection, limited = connect(), None
    if participants or everyone:
        limited = study_consent.declare_new_consent(
            connection, slug, participants or (), everyone=everyone
        )
        say("The new consent is recorded, and shown on each participant's page.")
        if limited:
            say(f"Still only statistics, by their own limit: {', '.join(limited)}")
    if new_text:
        study_consent.declare_new_text(connection, slug)
        say("The signed text no longer binds. Each participant's page says that you declared this.")
    if signed:
        study_consent.record_signed_consent(connection, slug)
        say("This text is recorded as signed, and its limits now bind.")
    text = study_consent.get_consent_text(connection, slug)
    if as_json:
        output.show_json({"text": text} | ({} if limited is None else {"aggregate_only": limited}))
    elif signed or not (participants or everyone or new_text):
        show(text)


def originals(slug: str, folder: Folder, as_json: AsJson = False) -> None:
    """Download your own study as you uploaded it, byte for byte."""
    from collectors.downloads import download_originals

    with output.progress_bars() as progress:
        paths = download_originals(connect(), slug, folder, progress)
    if as_json:
        output.show_json({"files": len(paths)})
    else:
        show(f"{counted(len(paths), 'file')} in {folder}")
