"""A list or table of names in one form field, typed plainly or as in study.toml."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence

from django import forms

_QUOTED = r"""(?:"(?:[^"\\]|\\.)*"|'[^']*')"""
# An unquoted name may have quotation marks, brackets and spaces, but not as its first character.
_NAME = rf"""\s*+({_QUOTED}\s*+|(?!["'{{\u201c\u201d])[^,=]*+)"""
_ITEM = re.compile(rf"{_NAME}(?:={_NAME})?(,|\Z)")
_PLAIN = re.compile(r"[\w./^%-]+")


def names_text(names: Sequence[str] | Mapping[str, str]) -> str:
    """Write names so that `parse_names` gives them back."""
    if isinstance(names, Mapping):
        return ", ".join(f"{_quote(old)} = {_quote(new)}" for old, new in names.items())
    return ", ".join(_quote(name) if name or len(names) == 1 else "" for name in names)


def parse_names(text: str, setting: str) -> list[str] | dict[str, str]:
    """Read `a, b` or `a = b`, with or without TOML's quotation marks, brackets and `setting =`."""
    text = re.sub(rf"^{setting}\s*=\s*(?=[\[{{])", "", text.strip())
    if text[:1] + text[-1:] in ("{}", "[]"):
        text = text[1:-1].strip().removesuffix(",")
    items: list[tuple[str, str | None]] = []
    position, more = 0, bool(text)
    while more:
        if not (found := _ITEM.match(text, position)):
            raise _unreadable()
        items.append((_unquote(found[1]), None if found[2] is None else _unquote(found[2])))
        position, more = found.end(), bool(found[3])
    pairs = {old: new for old, new in items if new is not None}
    if not pairs:
        return [name for name, _ in items]
    if len(pairs) != sum(item != ("", None) for item in items):
        raise forms.ValidationError(
            "Give each name once, with = after it. Put a name that has a comma in quotation marks."
        )
    return pairs


def _quote(name: str) -> str:
    return name if _PLAIN.fullmatch(name) else json.dumps(name, ensure_ascii=False)


def _unquote(name: str) -> str:
    if not (name := name.strip()).startswith(("'", '"')):
        return name
    try:
        return str(tomllib.loads(f"name = {name}")["name"])
    except tomllib.TOMLDecodeError:
        raise _unreadable() from None


def _unreadable() -> forms.ValidationError:
    return forms.ValidationError(
        "This cannot be read. Close each bracket, put commas between the items, "
        'and use straight quotation marks, as in "left, raw" = "ecg".'
    )
