"""Attributes that private queries may use, with public bounds or categories."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from ingest.errors import InputError, quoted
from policies.attributes.values import parse_number
from policies.privacy.bounds import Bounds

MAX_CATEGORIES = 20
_SYNONYMS = {
    **dict.fromkeys(("f", "w", "woman"), "female"),
    **dict.fromkeys(("m", "man"), "male"),
    **dict.fromkeys(("x", "d", "diverse", "non-binary", "nonbinary"), "other"),
    "l": "left",
    "r": "right",
    "ambidextrous": "both",
}
_DEFAULT_RANGES: dict[str, tuple[float, float] | list[str]] = {
    r"age( (in )?(years|yrs|y))?": (0, 100),
    r"height (in )?cm": (100, 220),
    r"(weight|mass) (in )?kg": (20, 200),
    r"bmi": (12, 50),
    r"sex|gender": ["female", "male", "other"],
    r"handedness|dominant ?(hand|ear)": ["left", "right", "both"],
}


@dataclass(frozen=True)
class AttributeDeclaration:
    """An attribute's public range: bounds for a number, and categories for anything else."""

    title: str
    bounds: Bounds | None = None
    categories: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return self.title.strip().casefold()

    def value_of(self, text: str) -> float:
        """Return the number, or the category's index. NaN if it is neither."""
        if self.bounds:
            return math.nan if (amount := parse_number(text)) is None else amount
        names, bare = [name.casefold() for name in self.categories], text.strip().casefold()
        if bare not in names and re.search("sex|gender|hand|ear|side", self.key):
            names, bare = [_SYNONYMS.get(name, name) for name in names], _SYNONYMS.get(bare, bare)
        return float(names.index(bare)) if bare in names else math.nan

    def to_json(self) -> dict[str, Any]:
        if self.bounds:
            return {"title": self.title, "low": self.bounds.low, "high": self.bounds.high}
        return {"title": self.title, "categories": list(self.categories)}

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> Self:
        """Parse a stored or a contributor's declaration. Raise `InputError` if it is invalid."""
        title, names = entry.get("title"), entry.get("categories")
        if isinstance(title, str) and entry.keys() == {"title", "low", "high"}:
            ends = entry["low"], entry["high"]
            if all(type(end) in (int, float) and abs(end) < 1e300 for end in ends):
                return cls(title, Bounds(*map(float, ends)))
        if isinstance(title, str) and entry.keys() == {"title", "categories"}:
            texts = isinstance(names, list) and all(isinstance(n, str) and n.strip() for n in names)
            kept = [name.strip() for name in names] if texts and names else []
            if 2 <= len({name.casefold() for name in kept}) == len(kept) <= MAX_CATEGORIES:
                return cls(title, categories=tuple(kept))
        raise InputError(
            f"the attribute {quoted(title)} needs a title, and either the numbers low and high or "
            f"from 2 to {MAX_CATEGORIES} different categories."
        )


def default_declaration(title: str) -> AttributeDeclaration | None:
    """Guess a declaration from the title alone, so that it reveals nobody's value."""
    plain = re.sub(r"[ _()\[\]]+", " ", title.casefold()).strip()
    for pattern, usual in _DEFAULT_RANGES.items():
        if re.fullmatch(pattern, plain):
            if isinstance(usual, list):
                return AttributeDeclaration(title, categories=tuple(usual))
            return AttributeDeclaration(title, Bounds(*map(float, usual)))
    return None


def merge_declarations(declarations: Sequence[AttributeDeclaration]) -> AttributeDeclaration:
    """Merge several studies' declarations of one attribute into one that covers them all."""
    first = declarations[0]
    if len(bounds := [each.bounds for each in declarations if each.bounds]) == len(declarations):
        return AttributeDeclaration(
            first.title, Bounds(min(b.low for b in bounds), max(b.high for b in bounds))
        )
    if bounds:
        raise InputError(
            f"{quoted(first.title)} is a number in only some studies. Query them separately."
        )
    for name in (name for each in declarations for name in each.categories):
        if math.isnan(first.value_of(name)):
            first = AttributeDeclaration(first.title, categories=(*first.categories, name))
    if len(first.categories) > MAX_CATEGORIES:
        raise InputError(
            f"The studies have over {MAX_CATEGORIES} categories of {quoted(first.title)}. "
            "Query them separately."
        )
    return first
