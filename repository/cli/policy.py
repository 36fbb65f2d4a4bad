"""`policy` and `labels`: commands that let a contributor decide what their study releases."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from repository.cli import common_labels, output
from repository.cli.connection import connect
from repository.cli.output import AsJson, say, show

if TYPE_CHECKING:
    from collectors.study_rules import ReleasableNames


def policy(
    slug: str,
    file: Annotated[
        Path | None, typer.Option("--set", metavar="FILE", help="Replace the rules from a file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print or replace your own rules for a study."""
    from collectors.study_rules import get_rules, set_rules

    rules = set_rules(connect(), slug, read_text(file)) if file else get_rules(connect(), slug)
    for line in rules.elsewhere:
        say(line)
    if as_json:
        output.show_json({"rules": rules.text, "version": rules.version})
    else:
        say(f"Version {rules.version} is in force.")
        show(rules.text.replace("\t", " ").rstrip() or "# This version has no rules of its own.")


def labels(
    slug: Annotated[str, typer.Argument(help="Without it, list the common labels.")] = "",
    confirm: Annotated[bool, typer.Option("--confirm", help="Allow their release.")] = False,
    withhold: Annotated[
        list[str] | None, typer.Option("--except", metavar="TEXT", help="Withhold this one.")
    ] = None,
    pairs: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="OWN=COMMON", help="OWN= gives it none. Repeatable."),
    ] = None,
    accept: Annotated[
        bool, typer.Option("--accept-suggestions", help="Confirm the suggested common labels.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the common labels, or list, map and confirm your study's labels and attributes."""
    from collectors.study_rules import confirm_releasable_names, get_releasable_names
    from ingest.errors import InputError

    if withhold and not confirm:
        raise InputError("--except goes with --confirm. Add that.")
    if not slug:
        if confirm or pairs or accept:
            raise InputError("Name the study, as in `earshare labels SLUG --confirm`.")
        common_labels.show_vocabulary(as_json)
        return
    connection = connect()
    mapped = common_labels.change_mapping(connection, slug, pairs or (), accept=accept)
    found = (
        confirm_releasable_names(connection, slug, withhold or ())
        if confirm
        else get_releasable_names(connection, slug)
    )
    if as_json:
        output.show_json(asdict(found) | asdict(mapped))
        return
    common = mapped.common | {own: f"{name}?" for own, name in mapped.suggested.items()}
    states = {True: "released", False: "withheld"}
    rows = [("label", states[out], text, common[text]) for text, out in found.labels.items()]
    rows += [("attribute", states[out], text, "") for text, out in found.attributes.items()]
    rows += [("identifier", "removed", f"{t} ({why})", "") for t, why in found.removed.items()]
    output.show_table(("Kind", "State", "Text", "Common label"), rows)
    common_labels.say_suggestions(slug, mapped)


def read_text(file: Path) -> str:
    from ingest.errors import InputError, Problem
    from ingest.study.manifest import decode_manifest

    try:
        return decode_manifest(file.read_bytes())
    except OSError as error:
        message = f"cannot be opened: {error.strerror}. Check the path."
    except InputError as error:
        message = error.problems[0].message
    raise InputError(Problem(message, str(file)))


def say_releasable_names(slug: str, found: "ReleasableNames") -> None:
    named = {**found.labels, **found.attributes}
    if released := [text for text, goes_out in named.items() if goes_out]:
        say(f"Labels and attributes that go out: {', '.join(released)}")
    if withheld := [text for text, goes_out in named.items() if not goes_out]:
        say(f"Withheld until `earshare labels {slug} --confirm`: {', '.join(withheld)}")
    if found.removed:
        say(f"Never released, as direct identifiers: {', '.join(found.removed)}")
