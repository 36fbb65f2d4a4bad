"""Runs a recording session from the terminal."""

import asyncio
import secrets
import signal
from contextlib import suppress
from functools import partial
from pathlib import Path

from collectors.connection import ClientError, Connection, Refused
from collectors.credentials import load_credentials
from collectors.devices import registry
from collectors.devices.bluetooth import BluetoothAdapter
from collectors.devices.interface import DeviceError
from collectors.devices.simulated import SignalSource
from collectors.recorder.background_upload import BackgroundUploader
from collectors.recorder.recorder import Recorder
from collectors.recorder.save_episode import SavedEpisode
from collectors.recorder.session import RecordingSession, Schedule
from collectors.recorder.study_folder import StudyFolder
from ingest.errors import InputError
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.study.manifest import Environment
from repository.cli import output
from repository.cli.output import counted
from repository.cli.recording import prompts
from repository.cli.recording.episode_summary import episode_json, episode_lines
from repository.cli.recording.live_view import handle_keys, show_live
from repository.cli.recording.speech_check import refuse_speech

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run_session(
    folder: Path,
    given: prompts.RecordOptions,
    schedule: Schedule,
    *,
    upload: bool,
    reduce: bool,
    as_json: bool,
) -> None:
    study, episodes, sender = StudyFolder(folder), list[SavedEpisode](), None
    connection = _connection() if upload else None
    where = given.environment and prompts.parse_enum(
        Environment, given.environment, "--environment"
    )

    def saved(episode: SavedEpisode) -> None:
        episodes.append(episode)
        say(episode_lines(episode))
        if sender:
            sender.send()

    with study.held():
        recorder = Recorder(study, without_speech, saved, say)
        if study.journals():
            say("Recovering what the last recorder left unfinished.")
            if reduce:
                study.start_reducing()
            recorder.recover()
        recovered = len(episodes)
        choices = prompts.resolve_devices(given.devices)
        participant = prompts.resolve_participant(study, given.participant)
        simulated = registry.is_simulated(choices[0])
        manifest = study.planned_manifest(participant, where or None, simulated=simulated)
        consent = prompts.resolve_consent(study, participant, given.consent)
        if upload and (reduce or study.reduces):
            refuse_speech(study)
        if study.reduces and not reduce:
            say("This study was recorded with --reduce, which still holds.")
        new = study.manifest() is None

        def prepare() -> None:
            if manifest:
                study.write_manifest(manifest)
            if reduce or study.reduces:
                study.start_reducing()

        radio, wearer = BluetoothAdapter(registry.DRIVERS), _wearer()
        devices = [registry.make_device(choice, radio, wearer) for choice in choices]
        sender = BackgroundUploader(connection, folder, say) if connection else None
        if sender and recovered:
            sender.send()
        with recorder.sitting(devices, participant, consent, schedule, prepare) as session:
            asyncio.run(_run_interactively(session, participant))
    if not any(episode.path or episode.unreduced for episode in episodes[recovered:]):
        raise DeviceError("Nothing was recorded, as no device sent a sample.")
    if new:
        strictest = "" if where else " Its environment is home, the strictest, until you set it."
        say(f"Describe the study in {folder / 'study.toml'}.{strictest}")
    _finish(folder, episodes, sender, as_json=as_json)


def _finish(
    folder: Path, episodes: list[SavedEpisode], sender: BackgroundUploader | None, *, as_json: bool
) -> None:
    if sender:
        say("Uploading. Ctrl-C loses nothing: `earshare upload` resumes it.")
    outcome = sender.close() if sender else None
    uploaded = None if isinstance(outcome, Exception) else outcome
    if as_json:
        listed = list(map(episode_json, episodes))
        output.show_json({"episodes": listed, "study": uploaded and uploaded.study})
    else:
        with suppress(OSError):
            output.show(f"{counted(sum(bool(e.path) for e in episodes), 'episode')} in {folder}")
    remedy = f"The recording is saved. Send it with `earshare upload {folder}`."
    if isinstance(outcome, ClientError):
        raise type(outcome)(f"{outcome}\n{remedy}")
    if isinstance(outcome, InputError):
        raise InputError(*outcome.problems, remedy)
    if isinstance(outcome, Exception):
        raise outcome
    for note in uploaded.notes if uploaded else ():
        say(note)
    for path in uploaded.only_on_server if uploaded else ():
        say(f"{path} is in the draft and not here. `earshare upload --prune` removes it.")
    if uploaded and uploaded.problems:
        raise InputError(*uploaded.problems, "The recording is saved. Fix these, and upload again.")


async def _run_interactively(session: RecordingSession, participant: str) -> None:
    for number in _STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, session.stop)
    view = asyncio.create_task(show_live(session, participant, say))
    try:
        with handle_keys(session):
            await session.run()
    finally:
        view.cancel()
        await asyncio.gather(view, return_exceptions=True)


def say(text: str) -> None:
    """Print a message, ignoring errors so that a closed terminal cannot lose the episode."""
    with suppress(OSError):
        output.say(text)


def without_speech(recording: Recording) -> Recording:
    from policies import (
        speech_removal,  # SciPy takes a second to load, and most sessions never need it
    )

    return speech_removal.remove_speech(recording)


def _wearer() -> SignalSource:
    def make(what: str, seed: int, rate_hz: float) -> Floats:
        from analytics.simulation import device_signals

        return {"motion": device_signals.walking_motion, "sound": device_signals.walking_sound}[
            what
        ](seed, rate_hz)

    seed = secrets.randbits(32)
    return SignalSource(partial(make, "motion", seed), partial(make, "sound", seed))


def _connection() -> Connection:
    """Prepare the upload's connection. It sends nothing yet, so this works offline."""
    credentials = load_credentials()
    if not credentials.token:
        raise Refused("--upload needs a token. Run `earshare login`, or set EARSHARE_TOKEN.")
    return Connection(credentials.url, credentials.token)
