"""`earshare sync`: the offset between two devices' files."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from repository.cli import output
from repository.cli.local_files import Columns, Rate, Units, read_options
from repository.cli.output import AsJson, counted, say, show

if TYPE_CHECKING:
    from ingest.recording import Span

File = Annotated[Path, typer.Argument(exists=True, dir_okay=False)]
_SAME = "The same, for OTHER."


def sync(
    reference: File,
    other: File,
    labels_to: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write REFERENCE's labels here, in OTHER's times."),
    ] = None,
    columns: Columns = None,
    units: Units = None,
    rate: Rate = None,
    other_columns: Annotated[str | None, typer.Option(help=_SAME)] = None,
    other_units: Annotated[list[str] | None, typer.Option("--other-unit", help=_SAME)] = None,
    other_rate: Annotated[float | None, typer.Option(help=_SAME)] = None,
    as_json: AsJson = False,
) -> None:
    """Find the offset between two devices from their motion, and carry labels across."""
    from ingest.clock_alignment import align
    from ingest.errors import InputError
    from ingest.formats.registry import read_file
    from ingest.study.metadata_tables import labels_csv

    if labels_to and labels_to.exists():
        raise InputError(f"{labels_to} exists. Move it away, or choose another name.")
    readings = (
        read_file(reference, read_options(columns, units, rate, None, None)),
        read_file(other, read_options(other_columns, other_units, other_rate, None, None)),
    )
    output.say_warnings(warning for each in readings for warning in each.warnings)
    first, second = (each.recording.from_first_sample() for each in readings)
    found = align(first, second)
    if labels_to:
        if not (spans := [*first.spans, *_labels_beside(reference)]):
            raise InputError(f"{reference} has no labels. Put them in {reference.stem}.labels.csv.")
        carried = found.carried(spans, second.duration_s)
        labels_to.write_bytes(labels_csv(carried, decimals=3, line_ending="\r\n"))
        say(f"{labels_to} has {len(carried):,} of {counted(len(spans), 'label')}.")
    if as_json:
        output.show_json(asdict(found))
    else:
        way = "after" if found.offset_s >= 0 else "before"
        show(f"{other.name} starts {abs(found.offset_s):.2f} s {way} {reference.name}.")
        show(f"Confidence {found.confidence:.2f}, from {found.overlap_s:,.0f} s that they share.")


def _labels_beside(path: Path) -> tuple["Span", ...]:
    from ingest.errors import InputError
    from ingest.input_limits import Limits
    from ingest.reader_interface import ReadOptions, Source
    from ingest.study.metadata_tables import read_labels

    if not (table := path.with_suffix(".labels.csv")).is_file():
        return ()
    with table.open("rb") as file:
        try:
            return read_labels(Source(table.name, file, ReadOptions(), Limits.from_environment()))
        except InputError as error:
            raise error.in_file(table.name) from None
