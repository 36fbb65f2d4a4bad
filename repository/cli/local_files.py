"""`inspect`, `init` and `validate`: commands that work on local files, with no server."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from repository.cli import output
from repository.cli.common_labels import show_local_mapping
from repository.cli.output import AsJson, counted, say, show
from repository.cli.recording.commands import say_if_unfinished

if TYPE_CHECKING:
    from ingest.errors import Problem
    from ingest.reader_interface import ReadOptions
    from ingest.recording import Recording
    from ingest.signal_quality import StreamQuality

Columns = Annotated[
    str | None,
    typer.Option(
        help="Each column's name, as in time,acc_x,acc_y,acc_z, or new names for some, as in "
        "ps1=ppg1,ps2=ppg2. An empty name skips one."
    ),
]
Units = Annotated[
    list[str] | None,
    typer.Option("--unit", help="As in acc=g, time=ms, or acc=g/8192 for raw counts. Repeatable."),
]
Rate = Annotated[float | None, typer.Option(help="Samples a second, if there is no usable clock.")]
Encoding = Annotated[str | None, typer.Option(help="The code page of text that is not UTF-8.")]
DecimalMark = Annotated[str | None, typer.Option("--decimal", help="The decimal mark: . or ,")]

_MAX_LEFT_OUT = 20  # --json lists all


def inspect(
    file: Path,
    columns: Columns = None,
    units: Units = None,
    rate: Rate = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
) -> None:
    """Show how a file is read: its format, streams, quality and labels."""
    from ingest.formats.registry import open_file
    from ingest.signal_quality import assess_quality

    with open_file(file, read_options(columns, units, rate, encoding, decimal)) as reading:
        streams = assess_quality(reading.recording)
    recording = reading.recording
    labels = sorted({span.label for span in recording.spans})
    if as_json:
        faults = [f"{s.name}: {', '.join(s.faults())}." for s in streams if s.faults()]
        output.show_json(
            {
                "format": reading.format,
                "warnings": [*map(str, reading.warnings), *faults],
                "streams": [asdict(stream) for stream in streams],
                "spans": len(recording.spans),
                "labels": labels,
                "unknown": [column.name for column in recording.unknown],
            }
        )
        return
    show(f"Format: {reading.format}")
    if streams:
        header = ("Stream", "Unit", "Samples", "Rate (Hz)", "Length (s)", "Mean", "Quality")
        output.show_table(header, map(_stream_row, streams))
    if labels:
        show(f"{counted(len(recording.spans), 'labelled span')}: {', '.join(labels)}")
    output.say_warnings(reading.warnings)


def _stream_row(s: "StreamQuality") -> tuple[str, ...]:
    means = " ".join("-" if mean is None else f"{mean:.4g}" for mean in s.mean[:3])
    numbers = (f"{s.samples:,} × {s.channels}", f"{s.rate_hz:.5g}", f"{s.duration_s:,.2f}")
    return (
        s.name,
        s.unit,
        *numbers,
        means + " …" * (s.channels > 3),
        "; ".join(s.faults()) or "good",
    )


def init(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False)], as_json: AsJson = False
) -> None:
    """Draft study.toml from the files in a folder."""
    from ingest.errors import InputError
    from ingest.input_limits import Limits
    from ingest.study.folder_or_zip import FolderFiles
    from ingest.study.label_table import suggestions_comment
    from ingest.study.manifest import MANIFEST_NAME
    from ingest.study.manifest_draft import draft_manifest

    target, limits = folder / MANIFEST_NAME, Limits.from_environment()
    if target.exists():
        raise InputError(f"{target} exists already. Edit it, or remove it to draft a new one.")
    files = FolderFiles(folder, limits)
    text = draft_manifest(folder.resolve().name, files, limits)
    text += suggestions_comment(text, files.sizes)
    target.write_text(text, encoding="utf-8")
    if as_json:
        output.show_json({"manifest": str(target)})
    else:
        show(text)
    say(f"Wrote {target}. Complete it, then run `earshare validate {folder}`.")


def validate(study: Path, as_json: AsJson = False) -> None:
    """Run the server's checks on a study folder or zip, and list every problem."""
    from ingest.errors import InputError, Problem
    from ingest.input_limits import Limits
    from ingest.study.folder_or_zip import open_study
    from ingest.study.validation import group_warnings, validate_study

    limits = Limits.from_environment()
    say_if_unfinished(study)
    try:
        with open_study(study, limits) as files, output.progress_bars() as progress:
            report = validate_study(files, limits, lambda *done: progress("Reading", *done))
    except InputError as error:
        if as_json:
            output.show_json({"valid": False, "problems": list(map(asdict, error.problems))})
        raise
    read = [(each.plan, each.summary) for each in report.episodes if each.summary]
    participants = len({plan.participant for plan, _ in read})
    labels = sorted({label for _, summary in read for label in summary.labels})
    if as_json:
        output.show_json(
            {
                "valid": not report.problems,
                "problems": list(map(asdict, report.problems)),
                "warnings": list(map(str, report.warnings)),
                "participants": participants,
                "episodes": len(read),
                "labels": labels,
                "common_labels": report.common_labels,
                "suggested_labels": report.suggested_labels,
                "left_out": report.plan.left_out,
                "quality": [{"files": plan.paths, **summary.to_json()} for plan, summary in read],
            }
        )
    else:
        for fault in group_warnings(
            Problem(f"{s.name} at {s.rate_hz:.4g} Hz: {'; '.join(s.faults())}", plan.paths[0])
            for plan, summary in read
            for s in summary.streams
            if s.faults()
        ):
            show(f"{fault.file}, {fault.message}")
        show(f"{counted(participants, 'participant')}, {counted(len(read), 'episode')}.")
        if labels:
            show(f"Labels: {', '.join(labels)}")
        show_local_mapping(report.common_labels, report.suggested_labels)
        output.say_left_out(report.plan.left_out[:_MAX_LEFT_OUT])
        if more := report.plan.left_out[_MAX_LEFT_OUT:]:
            say(f"Left out: {counted(len(more), 'more file')}. --json lists them all.")
        output.say_warnings(group_warnings(report.warnings))
    if report.problems:
        raise InputError(*report.problems)
    if not report.has_streams:
        say("No file gave a stream. The study can be uploaded, but nothing in it can be analysed.")
    else:
        say("No problems found.")


def episodes_in(
    path: Path, options: "ReadOptions", problems: list["Problem"]
) -> Iterator[tuple[str | None, list[str], "Recording"]]:
    """Yield each episode's participant, paths and recording. Errors are added to `problems`."""
    from ingest.errors import InputError
    from ingest.formats.registry import open_file
    from ingest.input_limits import Limits
    from ingest.reader_interface import ReadOptions
    from ingest.study.folder_or_zip import is_study, open_study
    from ingest.study.validation import group_warnings, load_plan, read_episodes

    limits = Limits.from_environment()
    if not (path.is_dir() or is_study(path, limits)):
        with open_file(path, options) as reading:
            output.say_warnings(reading.warnings)
            yield reading.recording.attributes.get("participant"), [path.name], reading.recording
        return
    if options != ReadOptions():
        raise InputError("A study is read as its study.toml says. Put these options there.")
    warnings: list[Problem] = []
    with open_study(path, limits) as files:
        manifest, plan = load_plan(files)
        problems += plan.problems
        for episode in read_episodes(files, manifest, plan, limits):
            for report in episode.files:
                problems += report.problems
                warnings += report.warnings
            if episode.recording:
                paths = [file.path for file in episode.plan.files]
                yield episode.plan.participant, paths, episode.recording
    output.say_warnings(group_warnings(warnings))


def read_options(
    columns: str | None,
    units: list[str] | None,
    rate: float | None,
    encoding: str | None,
    decimal: str | None,
) -> "ReadOptions":
    from ingest.errors import InputError
    from ingest.reader_interface import ReadOptions
    from ingest.study.manifest import check_options

    pairs = [unit.partition("=") for unit in units or []]
    if malformed := [quantity for quantity, equals, _ in pairs if not equals]:
        raise InputError(f"--unit {malformed[0]} names no quantity. Write it as --unit acc=g.")
    options = ReadOptions(
        columns=_column_names(columns) if columns else (),
        units={quantity.strip(): unit for quantity, _, unit in pairs},
        rate_hz=rate,
        encoding=encoding,
        decimal=decimal,
    )
    flags = {"units": "unit", "rate_hz": "rate"}
    if faults := check_options(options):
        raise InputError(*(f"--{flags.get(name, name)}: {fault}" for name, fault in faults.items()))
    return options


def _column_names(text: str) -> tuple[str, ...] | dict[str, str]:
    """Read `time,acc_x` as a name for each column, and `ps1=ppg1` as new names for some."""
    from ingest.errors import InputError, quoted

    if "=" not in text:
        return tuple(text.split(","))
    names: dict[str, str] = {}
    for item in filter(str.strip, text.split(",")):
        old, _, new = (part.strip() for part in item.rpartition("="))
        if not old:
            raise InputError(
                f"--columns: {quoted(item)} does not say which column it renames. Write each as "
                "OLD=NEW, as in ps1=ppg1, or list a name for every column with no =."
            )
        if old in names:
            raise InputError(f"--columns: {quoted(old)} is renamed twice. Keep one.")
        names[old] = new
    return names
