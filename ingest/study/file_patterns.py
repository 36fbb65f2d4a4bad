"""File patterns such as `{participant}/{label}_*.csv`."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from ingest.errors import InputError, quoted

FIELDS = ("participant", "label", "episode")
_TOKEN = re.compile(r"(\{[^{}]*\}|\*\*/|\*+|\?)")
_EPISODE_PART = re.compile(r"episode[2-9]")
_EPISODE_NAME = re.compile(r"\{episode=([^{}]+)\}$")
_EXCEPT = " !"
_MAX_WILDCARDS = 4  # in one folder or file name, since each multiplies the work of matching


@dataclass(frozen=True)
class PathMatch:
    participant: str = ""
    label: str = ""
    episode: str = ""


def match_path(pattern: str, path: str) -> PathMatch | None:
    """Match a path, ignoring case. If a name splits in several ways, `{label}` takes the most."""
    wanted, episode, exceptions = _split(pattern)
    found = _compile(wanted, longest_label=True).fullmatch(path)
    if not found or any(_compile(other, True).fullmatch(path) for other in exceptions):
        return None
    fields = found.groupdict()
    parts = [fields[name] for name in sorted(fields) if name.startswith("episode")]
    episode = "/".join(filter(None, [*parts, episode]))
    return PathMatch(fields.get("participant", ""), fields.get("label", ""), episode)


def alternative_label(pattern: str, path: str) -> str | None:
    """Return the shortest label that the pattern also allows for `path`, if it differs."""
    wanted = _split(pattern)[0]
    long, short = (_compile(wanted, longest).fullmatch(path) for longest in (True, False))
    if long and short and long.groupdict().get("label") != short.groupdict().get("label"):
        return short["label"]
    return None


def check_pattern(pattern: str) -> None:
    wanted, _, exceptions = _split(pattern)
    for each in (wanted, *exceptions):
        _compile(each, longest_label=True)
    if any("{" in other for other in exceptions):
        raise InputError(f"the pattern {quoted(pattern)} has a field after its !. Use * there.")


@lru_cache(maxsize=1024)
def _split(pattern: str) -> tuple[str, str, tuple[str, ...]]:
    """Return what a path must match, the name in `{episode=NAME}`, and what it must not match."""
    wanted, *exceptions = pattern.split(_EXCEPT)
    named = _EPISODE_NAME.search(wanted)
    return _EPISODE_NAME.sub("", wanted), named[1] if named else "", tuple(exceptions)


@lru_cache(maxsize=1024)
def _compile(pattern: str, longest_label: bool) -> re.Pattern[str]:
    pattern = unicodedata.normalize("NFC", pattern).replace("\\", "/").removeprefix("./")
    too_many = any(
        len(_TOKEN.findall(part)) - part.count("?") > _MAX_WILDCARDS for part in pattern.split("/")
    )
    if too_many or pattern.count("**/") > 1:
        raise InputError(
            f"the pattern {quoted(pattern)} has too many wildcards. Use at most "
            f"{_MAX_WILDCARDS} in a name, and **/ once."
        )
    parts, seen = [], set()
    for index, token in enumerate(_TOKEN.split(pattern)):
        name = token[1:-1]
        if index % 2 == 0 and not set(token) & set("{}"):
            parts.append(re.escape(token))
        elif index % 2 and token[0] != "{":
            parts.append({"**/": "(?:[^/]+/)*", "?": "[^/]"}.get(token, "[^/]*"))
        elif name not in FIELDS and not _EPISODE_PART.fullmatch(name):
            raise InputError(
                f"the pattern {quoted(pattern)} has {quoted(token)}. "
                "Use {participant}, {label}, {episode} or *."
            )
        elif name in seen:
            parts.append(f"(?P={name})")
        else:
            seen.add(name)
            parts.append(f"(?P<{name}>[^/]+{'' if name == 'label' and longest_label else '?'})")
    # Each name is matched atomically, so that backtracking cannot multiply across folders.
    expression = "".join(parts)
    if "**/" not in pattern and len(seen) == pattern.count("{"):
        expression = "".join(f"(?>{name}(?:/|$))" for name in _names(parts))
    return re.compile(expression, re.IGNORECASE)


def _names(parts: list[str]) -> list[str]:
    """Return the expression for each folder and for the file name."""
    marked = "".join(part if "[^/]" in part else part.replace("/", "\0") for part in parts)
    return marked.split("\0")
