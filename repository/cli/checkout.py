"""`checkout` and `access`: download recordings, and ask for more access."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from repository.cli import output
from repository.cli.connection import connect
from repository.cli.output import AsJson, counted, say, show

if TYPE_CHECKING:
    from collectors.checkouts import CheckoutPreview

StringList = list[str] | None
_MAX_SHOWN = 12


def checkout(
    slugs: Annotated[
        StringList, typer.Argument(metavar="SLUG...", help="Studies to download.")
    ] = None,
    folder: Annotated[
        Path | None, typer.Option("--output", "-o", file_okay=False, help="Where to save.")
    ] = None,
    accept_terms: Annotated[
        bool, typer.Option("--accept-terms", help="Accept the terms without asking.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what you would get.")
    ] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Select from the whole catalogue.")
    ] = False,
    data_type: Annotated[StringList, typer.Option(help="Only this data type. Repeatable.")] = None,
    label: Annotated[
        StringList, typer.Option(help="Only episodes with this label. Repeatable.")
    ] = None,
    environment: Annotated[
        StringList, typer.Option(help="Only this environment. Repeatable.")
    ] = None,
    where: Annotated[StringList, typer.Option(help="A filter like 'age>=30'. All apply.")] = None,
    format: Annotated[str, typer.Option(help="hdf5, csv, parquet or bids.")] = "hdf5",
    as_json: AsJson = False,
) -> None:
    """Download what the policy allows you: by default, one HDF5 file for each episode."""
    from collectors.checkouts import Selection, preview_checkout, save_checkout
    from collectors.connection import Refused
    from ingest.errors import InputError

    if not (slugs or everything):
        raise InputError("Name one or more studies, or add --all.")
    if not (folder or dry_run):
        raise InputError("Name a folder to save in, with -o DIR.")
    selection = Selection(
        data_type or (), label or (), environment or (), where or (), format.lower(), everything
    )
    connection, slugs = connect(), slugs or []
    offer = preview_checkout(connection, slugs, selection)
    _say_summary(offer)
    episodes = offer.episodes
    if folder and not dry_run:
        if not accept_terms:
            say("\n".join(["Terms:", *(f"  {term}" for term in offer.terms)]))
            if not (sys.stdin.isatty() and typer.confirm("Do you accept them?", err=True)):
                raise Refused("The terms are not accepted. To accept them, add --accept-terms.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder} cannot be made: {error.strerror}. Choose another."
            ) from None
        with output.progress_bars() as progress:
            saved = save_checkout(
                connection,
                slugs,
                folder,
                selection,
                accept_terms=True,
                progress=progress,
                announce=say,
                warn=lambda text: say(f"Warning: {text}"),
            )
        episodes = saved.episodes
        if saved.leftovers:
            say(
                f"Warning: {folder} has {counted(len(saved.leftovers), 'file')} from an earlier "
                "checkout that this one lacks. If a participant has withdrawn, delete theirs: "
                + _abbreviate([str(path.relative_to(folder)) for path in saved.leftovers])
            )
        if (empty := offer.episodes - episodes) > 0:
            say(f"Left out, as nothing remains of them once redacted: {counted(empty, 'episode')}")
    if as_json:
        output.show_json({"levels": offer.levels, "episodes": episodes})
    else:
        show(f"{counted(episodes, 'episode')} {'available' if dry_run else f'in {folder}'}")


def access(
    slug: str,
    accept: Annotated[StringList, typer.Option(metavar="ID", help="Accept this agreement.")] = None,
    propose: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Send a proposal with this purpose.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show your access to a study and how to get more, accept an agreement or send a proposal."""
    from collectors import access_requests as client
    from ingest.errors import InputError, quoted

    connection = connect()
    known = {each.id: each for each in client.agreements(connection, slug)} if accept else {}
    for name in accept or ():
        if name not in known:
            raise InputError(f"{slug} has no agreement {quoted(name)}. Run this without --accept.")
        client.accept_agreement(connection, slug, known[name])
    if propose is not None:
        client.propose(connection, slug, propose)
    found = client.own_access(connection, slug)
    if as_json:
        output.show_json(found)
        return
    show(f"Your tier in {slug}: {found['tier']}")
    for each in found["data_types"]:
        show(f"{each['data_type']}: {each['level']} ({each['form']})")
        why = [*each["most"]["reasons"], *each["least"]["reasons"], *each["remedies"]]
        show("\n".join(dict.fromkeys(f"  {line['text']}" for line in why)))
    for each in found["agreements"]:
        state = (
            "accepted" if each["id"] in found["accepted"] else f"--accept {each['id']} accepts it"
        )
        show(f"{each['title']} ({state}):\n{each['text']}")
    for each in found["proposals"]:
        sent = f"Proposal of {each['created_at'][:10]} by {each['requester']}"
        show(f"{sent}: {each['state']}. {each['answer']}".rstrip())


def _say_summary(offer: "CheckoutPreview") -> None:
    from ingest.byte_sizes import format_size

    for share in offer.shares:
        say(f"{share.study}, {share.data_type}: {share.level} ({share.form or 'not released'})")
        say("\n".join(f"  {line}" for line in (*share.reasons, *share.remedies)))
    for signal in offer.signals:
        columns = [
            name if count == signal["episodes"] else f"{name} in {count}"
            for name, count in signal["columns"].items()
        ]
        where = f"{signal['episodes']:,} of {counted(offer.episodes, 'episode')}"
        say(f"{signal['name']}: {where}, {signal['rate']}; {_abbreviate(columns)}")
    for table in offer.tables:
        people = f"{counted(table['participants'], 'participant')} of {table['study']}"
        say(f"Attributes of {people}: {_abbreviate(table['columns'])}")
        say(f"  The smallest group has {table['smallest_group']:,}.")
    if offer.labels:
        say(f"Labels: {_abbreviate([f'{label} ({n})' for label, n in offer.labels.items()])}")
    if offer.estimated_bytes is not None:
        say(f"Size: about {format_size(offer.estimated_bytes)}")


def _abbreviate(names: list[str]) -> str:
    more = len(names) - _MAX_SHOWN
    return ", ".join(names[:_MAX_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
