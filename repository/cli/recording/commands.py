"""`scan`, `record` and `recover`. Each imports what it needs only when it runs."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from repository.cli import output
from repository.cli.output import AsJson, say

Study = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's folder.")]
StringList = list[str] | None


def scan(
    seconds: Annotated[float, typer.Option(min=0.1, max=600, help="How long to scan.")] = 5.0,
    as_json: AsJson = False,
) -> None:
    """List the earbuds in range and the microphones."""
    from repository.cli.recording.prompts import scan_and_explain, show_devices

    found = scan_and_explain(seconds)
    if as_json:
        output.show_json(asdict(found))
    else:
        show_devices(found.devices)


def record(
    study: Study,
    device: Annotated[
        StringList,
        typer.Option(
            metavar="NAME[,SETTING=VALUE]...",
            help="A name from `scan`, as in eSense-0332,side=left,rate=100. Repeatable.",
        ),
    ] = None,
    participant: Annotated[str | None, typer.Option(help="A pseudonym, such as P01.")] = None,
    consent: Annotated[str | None, typer.Option(metavar="share|aggregate")] = None,
    label: Annotated[str | None, typer.Option(help="The label to start with.")] = None,
    labels: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Labels for the number keys and the earbud's button."),
    ] = None,
    protocol: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Timed, prompted activities to follow.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="Stop after this long.")] = None,
    episode_seconds: Annotated[
        float | None, typer.Option(help="Start a new episode this often.")
    ] = None,
    environment: Annotated[
        str | None,
        typer.Option(metavar="lab|workplace|public|home", help="Where a new study is recorded."),
    ] = None,
    upload: Annotated[bool, typer.Option("--upload", help="Upload each finished episode.")] = False,
    reduce: Annotated[
        bool, typer.Option("--reduce", help="Keep speech out of the study, from now on.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Record from one or more devices into a study folder, until Ctrl-C."""
    from repository.cli.recording.prompts import RecordOptions, make_schedule
    from repository.cli.recording.run_session import run_session

    schedule = make_schedule(label, labels, protocol, seconds, episode_seconds)
    given = RecordOptions(device or [], participant, consent, environment)
    run_session(study, given, schedule, upload=upload, reduce=reduce, as_json=as_json)


def recover(study: Study, as_json: AsJson = False) -> None:
    """Finish the episodes that a crash or a full disk cut short. `record` does this too."""
    from collectors.recorder.recorder import Recorder
    from collectors.recorder.study_folder import StudyFolder
    from ingest.errors import InputError
    from repository.cli.recording.episode_summary import episode_json, episode_lines
    from repository.cli.recording.run_session import without_speech

    if not study.is_dir():
        raise InputError(f"{study} is not a folder. Give the one that you recorded into.")
    with (folder := StudyFolder(study)).held():
        episodes = Recorder(folder, without_speech, lambda e: say(episode_lines(e))).recover()
    if as_json:
        output.show_json({"episodes": list(map(episode_json, episodes))})
    else:
        output.show(f"Recovered {output.counted(len(episodes), 'episode')}.")


def say_if_unfinished(study: Path) -> None:
    """Warn about unfinished episodes, which reading the study would silently skip."""
    from collectors.recorder.study_folder import StudyFolder

    if study.is_dir() and (waiting := StudyFolder(study).journals()):
        say(
            f"Warning: left out, as unfinished: {output.counted(len(waiting), 'episode')}. Unless "
            f"a recorder is still running, run `earshare recover {study}`."
        )
