"""A protocol file: timed activities, each with a prompt for the participant."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ingest.errors import InputError, Problem, quoted

_MAX_STEPS = 100_000
_EXAMPLE = 'Write [[steps]], then label = "walking" and seconds = 60, each on its own line.'


@dataclass(frozen=True)
class Step:
    seconds: float
    label: str = ""  # empty: a pause
    prompt: str = ""


def clean_label(text: str) -> str:
    label = " ".join(text.split())
    if not (label and label.isprintable() and len(label) <= 100):
        raise InputError(f"{quoted(text)} cannot be a label. Use up to 100 printable characters.")
    return label


def read_protocol(path: Path) -> tuple[Step, ...]:
    """Read the steps in order, with repeats written out."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return _steps(tomllib.loads(text))
    except OSError as error:
        problem = Problem(f"cannot be opened: {error.strerror}. Check the path.")
    except UnicodeError:
        problem = Problem("it is not UTF-8. Save it as UTF-8.")
    except tomllib.TOMLDecodeError as error:
        problem = Problem(f"not valid TOML: {error}. {_EXAMPLE}")
    except InputError as error:
        raise error.in_file(str(path)) from None
    raise InputError(problem).in_file(str(path))


def _steps(data: dict[str, Any]) -> tuple[Step, ...]:
    _check_keys(data, ("steps", "repeat"), "")
    entries, repeat = data.get("steps"), data.get("repeat", 1)
    if not (isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)):
        raise InputError(f"it has no steps. {_EXAMPLE}")
    if type(repeat) is not int or not 1 <= repeat * len(entries) <= _MAX_STEPS:
        raise InputError("repeat must be a whole number from 1, above the first [[steps]].")
    return tuple(_step(entry, f"step {n}: ") for n, entry in enumerate(entries, 1)) * repeat


def _step(entry: dict[str, Any], place: str) -> Step:
    _check_keys(entry, ("label", "seconds", "prompt"), place)
    seconds, label, prompt = entry.get("seconds"), entry.get("label", ""), entry.get("prompt", "")
    if isinstance(seconds, bool) or not (isinstance(seconds, int | float) and 0 < seconds < 1e6):
        raise InputError(f"{place}seconds must be a number above zero, without quotation marks.")
    if not (isinstance(label, str) and isinstance(prompt, str)):
        raise InputError(f"{place}label and prompt must be text in quotation marks.")
    try:
        label = label and clean_label(label)
    except InputError as error:
        raise InputError(f"{place}{error}") from None
    return Step(seconds, label, " ".join(prompt.split()) or label or "Rest")


def _check_keys(table: dict[str, Any], keys: tuple[str, ...], place: str) -> None:
    for key in table.keys() - set(keys):
        raise InputError(f"{place}{quoted(key)} is not a setting here. Use: {', '.join(keys)}.")
