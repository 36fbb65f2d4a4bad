"""What `labels`, `init`, `validate` and `upload` show and change of common labels."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from repository.cli import output
from repository.cli.connection import connect
from repository.cli.output import say, show

if TYPE_CHECKING:
    from collectors.common_labels import MappedLabels
    from collectors.connection import Connection


def show_vocabulary(as_json: bool) -> None:
    from collectors.common_labels import get_vocabulary
    from collectors.connection import ClientError
    from ingest.common_labels.vocabulary import built_in_vocabulary
    from ingest.errors import InputError

    try:
        entries = get_vocabulary(connect())
    except (ClientError, InputError) as error:
        say(f"These are the built-in labels, without any that a server has added. {error}")
        entries = built_in_vocabulary().in_order()
    if as_json:
        output.show_json(list(map(asdict, entries)))
    else:
        rows = ((e.name, e.parent, e.meaning, ", ".join(e.synonyms)) for e in entries)
        output.show_table(("Label", "A kind of", "Meaning", "Synonyms"), rows)


def change_mapping(
    connection: "Connection", slug: str, pairs: Sequence[str], *, accept: bool
) -> "MappedLabels":
    """Confirm the `OWN=COMMON` pairs, and with `accept` the other labels' suggestions."""
    from collectors.common_labels import confirm_mapping, get_mapping
    from ingest.errors import InputError, quoted

    if malformed := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f'--map {quoted(malformed[0])} has no =. Write --map "walk 2=walking".')
    mapped = get_mapping(connection, slug)
    changes = dict(mapped.suggested) if accept else {}
    changes |= {own.strip(): name for own, _, name in (pair.rpartition("=") for pair in pairs)}
    return confirm_mapping(connection, slug, changes) if changes else mapped


def say_suggestions(slug: str, mapped: "MappedLabels") -> None:
    if mapped.suggested:
        say(f"Suggested common labels: {_listed(mapped.suggested)}")
        say(f"Confirm them with `earshare labels {slug} --accept-suggestions`, or use --map.")


def say_mapping(slug: str, mapped: "MappedLabels") -> None:
    if any(mapped.common.values()):
        say(f"Common labels: {_listed(mapped.common)}")
    say_suggestions(slug, mapped)


def show_local_mapping(common: Mapping[str, str], suggested: Mapping[str, str]) -> None:
    from ingest.study.label_table import table_lines

    if any(common.values()):
        show(f"Common labels: {_listed(common)}")
    if suggested:
        show("Suggested common labels. To confirm them, put these at the end of study.toml:")
        for line in table_lines(suggested):
            show(f"  {line}")


def _listed(mapping: Mapping[str, str]) -> str:
    return ", ".join(f"{own} = {name}" for own, name in mapping.items() if name)
