"""Works out what to record: from the options, from the study, or by prompting."""

import asyncio
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TypeVar

from collectors.devices import registry
from collectors.devices.bluetooth import BluetoothAdapter
from collectors.devices.interface import DeviceSpec, DiscoveredDevice
from collectors.recorder.consents import check_consent, consent_on_record, record_consent
from collectors.recorder.protocol_file import clean_label, read_protocol
from collectors.recorder.session import Schedule
from collectors.recorder.study_folder import StudyFolder
from ingest.errors import InputError, quoted
from ingest.study.manifest import Consent
from repository.cli import output
from repository.cli.output import say

Option = TypeVar("Option", bound=StrEnum)
_MAX_DEVICES = 16
_CONSENT = """\
What did {} consent to?
  share      others may get their recordings, as far as the policy allows
  aggregate  others get only differentially private statistics"""


@dataclass(frozen=True)
class RecordOptions:
    devices: Sequence[str]
    participant: str | None
    consent: str | None
    environment: str | None


def make_schedule(
    label: str | None,
    labels: str | None,
    protocol: Path | None,
    seconds: float | None,
    episode_s: float | None,
) -> Schedule:
    for option, value in (("--seconds", seconds), ("--episode-seconds", episode_s)):
        if value is not None and not 0 < value < 1e8:
            raise InputError(f"{option} is {value:g}. Make it a number above zero.")
    if protocol and label:
        raise InputError("A protocol has its own labels. Leave out --label.")
    choices = tuple(dict.fromkeys(map(clean_label, labels.split(",")))) if labels else ()
    if len(choices) > 9:
        raise InputError("--labels has more than nine, which is all the number keys.")
    # With one label for everything, a brush against the button must not end it.
    choices = choices or (() if label or protocol else ("marked",))
    steps = read_protocol(protocol) if protocol else ()
    return Schedule(clean_label(label) if label else "", choices, steps, seconds, episode_s)


def parse_enum(options: type[Option], text: str, name: str) -> Option:
    try:
        return options(text.strip().casefold())
    except ValueError:
        raise InputError(f"{name} is {quoted(text)}. Use one of: {', '.join(options)}.") from None


def scan_and_explain(seconds: float) -> registry.Scan:
    found = asyncio.run(registry.scan(BluetoothAdapter(registry.DRIVERS), seconds))
    for reason in found.unavailable:
        say(reason)
    return found


def show_devices(devices: Sequence[DiscoveredDevice]) -> None:
    rows = (
        (f.device, f.kind, f.address, "" if f.signal_dbm is None else f"{f.signal_dbm} dBm")
        for f in devices
    )
    output.show_table(("Device", "Kind", "Address", "Signal"), rows)


def resolve_devices(given: Sequence[str]) -> list[DeviceSpec]:
    choices = [DeviceSpec.parse(text) for text in given] or _pick_devices()
    if len(choices) > _MAX_DEVICES:
        raise InputError(f"One recorder takes up to {_MAX_DEVICES} devices.")
    if len(set(map(registry.is_simulated, choices))) > 1:
        raise InputError("Simulated and real devices cannot share a study. Record them apart.")
    return choices


def _pick_devices() -> list[DeviceSpec]:
    if not sys.stdin.isatty():
        raise InputError("--device is missing. `earshare scan` lists them, or try `simulated`.")
    say("Looking for devices...")
    found = scan_and_explain(5).devices
    for number, each in enumerate(found, 1):
        say(f"{number:3}  {each.device} ({each.kind})")
    while True:
        picked = _ask("Which numbers", "--device").replace(",", " ").split()
        if picked and all(n.isdecimal() and 1 <= int(n) <= len(found) for n in picked):
            devices = dict.fromkeys(found[int(n) - 1] for n in picked)
            return [DeviceSpec(each.address or each.device, {}) for each in devices]
        say(f"Give one or more numbers from 1 to {len(found)}.")


def resolve_participant(study: StudyFolder, given: str | None) -> str:
    while given is None:
        answer = _ask("The participant's pseudonym, such as P01", "--participant")
        try:
            return study.spelling(answer)
        except InputError as error:
            say(str(error))
    return study.spelling(given.strip())


def resolve_consent(study: StudyFolder, participant: str, given: str | None) -> Consent:
    """Get consent from the option, the study's records or a prompt. There is no default."""
    before = consent_on_record(study, participant)
    consent = before if given is None else parse_enum(Consent, given, "--consent")
    if consent is None:
        say(_CONSENT.format(participant))
    while consent is None:
        answer = _ask("Consent", "--consent").casefold()
        consent = Consent(answer) if answer in list(Consent) else None
    check_consent(study, participant, consent)
    if given is None and before:
        say(f"{participant} is already in this study, with the consent {before}.")
    elif before is Consent.SHARE and consent is Consent.AGGREGATE:
        if (plan := study.plan()) and participant in plan.participants:
            record_consent(study, participant, consent)  # now, even if this session fails
            say(
                f"All of {participant}'s recordings in this folder are now held to aggregate "
                "results. A draft on a server follows only with the next upload."
            )
        else:
            say(f"The table says share for {participant}. That changes once an episode is saved.")
    elif consent is Consent.SHARE and study.caps_at_aggregate():
        say("study.toml holds the whole study to aggregate results, whatever each person gives.")
    return consent


def _ask(question: str, option: str) -> str:
    """Prompt for one line of standard input, which may be a pipe."""
    print(f"{question}: ", end="", file=sys.stderr, flush=True)
    with suppress(OSError):
        if answer := sys.stdin.readline():
            return answer.strip()
    say("")
    raise InputError(f"{option} is missing, and no answer was given. Add it.")
