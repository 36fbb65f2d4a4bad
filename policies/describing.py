"""Decisions in plain words, and the consent text that follows from them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from policies.attributes.table import describe_table
from policies.engine import Decision
from policies.forms import DEFAULT_SETTINGS, Form
from policies.levels import PARTICIPANTS, Level, Tier
from policies.redaction.registry import find_transforms
from policies.release import stated_level
from policies.remedies import Remedy

_WHO = {
    Tier.MEMBER: "Anyone with an account",
    Tier.VERIFIED: "Researchers whose institution has been verified",
    Tier.APPROVED: "Researchers whose proposal we have approved",
}
_WHAT = {
    "motion": "Your movements",
    "audio": "Sound",
    "physiology": "Signals of your body, such as pulse and temperature",
    "location": "Where you were",
    PARTICIPANTS: "Details about you, such as your age",
}


@dataclass(frozen=True)
class Prospect:
    """The least and the most that someone could get of a data type, whatever its episodes."""

    data_type: str
    least: Decision
    most: Decision
    remedies: tuple[Remedy, ...]

    @property
    def level(self) -> Level:
        return stated_level(_any_form(self.data_type, self.most))

    @property
    def form(self) -> str:
        return describe(self.data_type, self.most)

    @property
    def withheld(self) -> list[str]:
        return sorted(self.most.dropped) if self.most.level > Level.AGGREGATE else []

    @property
    def reason_texts(self) -> list[str]:
        return list(dict.fromkeys(r.text for r in (*self.most.reasons, *self.least.reasons)))


@dataclass(frozen=True)
class TierAccess(Prospect):
    """A cell of the public table of who gets what, before any agreement is accepted."""

    tier: Tier
    at_best: Decision  # with every agreement accepted, and from the most favoured institution


def _any_form(data_type: str, decision: Decision) -> Form:
    settings = DEFAULT_SETTINGS if data_type == PARTICIPANTS else decision.settings
    settings = replace(settings, group_size=decision.settings.group_size)
    return Form(data_type, data_type, decision.level, ("any",), settings)


def describe(data_type: str, decision: Decision) -> str:
    if decision.level is Level.AGGREGATE:
        return "only statistics over the whole group, with noise that hides each person"
    form = _any_form(data_type, decision)
    if data_type == PARTICIPANTS and decision.level >= Level.REDUCED:
        return describe_table(form)
    transforms = () if data_type == PARTICIPANTS else find_transforms(form)
    return "; ".join(each.description for each in transforms) or "nothing"


def draft_consent(
    title: str,
    table: Sequence[TierAccess],
    conditions: Collection[str],
    epsilon: Decimal,
    *,
    more_may_follow: bool,
) -> str:
    """It states the most that anyone could get, so that consent covers every release."""
    paragraphs = [
        f'Sharing your data from the study "{title}"',
        "We would like to keep your recordings, encrypted, in an EarShare repository, so that "
        "other researchers can use them. We, and those who run the repository, can see them "
        "whole. Others get at most the following.",
        *_shares(table),
    ]
    if conditions:
        paragraphs.append("\n".join(["These limits also apply:", *(f"- {c}" for c in conditions)]))
    if more_may_follow:
        paragraphs.append(
            "The study also holds other kinds of data. They go to nobody unless a moderator of "
            "the repository reviews them and sets rules for them."
        )
    paragraphs += [
        "Others never get your name, the dates of the recordings or your device's identity, and "
        "each of them knows you by a different code. Even so, recordings are not anonymous: the "
        "way you move or sound could identify you to someone who has other recordings of you.",
        "Statistics are protected by differential privacy, up to a total of "
        f"ε = {epsilon.normalize():f} for all who ask.",
        "We can give you a private link. With it you can see your data, who has received it and "
        "the rules as they then stand, download it, or withdraw at any time without a reason. If "
        "you withdraw, the repository destroys your data and tells those who received it to "
        "delete their copies. It cannot delete those copies itself, and statistics that were "
        "already given out remain.",
    ]
    return "\n\n".join(paragraphs) + "\n"


def _shares(table: Sequence[TierAccess]) -> Iterator[str]:
    for data_type in dict.fromkeys(cell.data_type for cell in table):
        lines = [
            f"- {_WHO[cell.tier]}: {describe(data_type, cell.at_best)}."
            for cell in table
            if cell.data_type == data_type
        ]
        yield "\n".join([_WHAT.get(data_type, f"Data of the type {data_type}"), *lines])
