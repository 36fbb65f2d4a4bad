"""Drafts the text of a consent form from what the rules really give."""

from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal

from policies.access_levels import PARTICIPANTS, Level, Tier
from policies.access_range import TierAccess
from policies.decision_text import describe_decision
from policies.privacy.guarantee import describe_guarantee
from policies.request_facts import SPEECH_ABOVE_HZ, WITHOUT_SPEECH_HZ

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
    "air": "The light and air around you, which can show where you were and when",
    PARTICIPANTS: "Details about you, such as your age",
}


def draft_consent(
    title: str,
    table: Sequence[TierAccess],
    conditions: Collection[str],
    epsilon: Decimal,
    *,
    more_may_follow: bool,
) -> str:
    """Draft the text. It states the most that anyone could get, so it covers every release."""
    paragraphs = [
        f'Sharing your data from the study "{title}"',
        "We would like to keep your recordings, encrypted, in an EarShare repository, so that "
        "other researchers can use them. We, and those who run the repository, can see them "
        "whole. Others get at most the following.",
        *_access_paragraphs(table),
    ]
    if conditions:
        paragraphs.append("\n".join(["These limits also apply:", *(f"- {c}" for c in conditions)]))
    paragraphs += _speech_paragraphs(table)
    if more_may_follow:
        paragraphs.append(
            "The study also holds other kinds of data. They go to nobody unless a moderator of "
            "the repository reviews them and sets rules for them."
        )
    paragraphs += [
        "Others never get your name, the dates of the recordings or your device's identity, and "
        "each of them knows you by a different code. Even so, recordings are not anonymous: the "
        "way you move or sound could identify you to someone who has other recordings of you.",
        "Statistics get random noise (differential privacy), up to a total of "
        f"ε = {epsilon.normalize():f} for all who ask. A smaller ε protects more. "
        + describe_guarantee(epsilon),
        "We can give you a private link. With it you can see your data, who has received it and "
        "the rules as they then stand, download it, or withdraw at any time without a reason. If "
        "you withdraw, the repository destroys your data and tells those who received it to "
        "delete their copies. It cannot delete those copies itself, and statistics that were "
        "already given out remain.",
    ]
    return "\n\n".join(paragraphs) + "\n"


def _access_paragraphs(table: Sequence[TierAccess]) -> Iterator[str]:
    for data_type in dict.fromkeys(cell.data_type for cell in table):
        lines = [
            f"- {_WHO[cell.tier]}: {describe_decision(data_type, cell.at_best)}."
            for cell in table
            if cell.data_type == data_type
        ]
        yield "\n".join([_WHAT.get(data_type, f"Data of the type {data_type}"), *lines])


def _speech_paragraphs(table: Sequence[TierAccess]) -> Iterator[str]:
    """Say who could hear speech in a sensor that is no microphone. Rates are not public."""
    sensors = [cell for cell in table if cell.data_type not in ("audio", "location", PARTICIPANTS)]
    if all(cell.at_best.level < Level.REDUCED for cell in sensors):
        return
    tiers = [cell.tier for cell in sensors if cell.at_best.with_speech]
    who = f"{_WHO[min(tiers)]} may get it with the speech in it. Others get" if tiers else ""
    yield (
        f"Any sensor that measures more than {SPEECH_ABOVE_HZ:g} times a second, or through bone, "
        "can pick up speech as a microphone does. If this study uses one, its data is treated as "
        f"sound. {who or 'Whatever is said above, others get'} it at no more than "
        f"{WITHOUT_SPEECH_HZ:g} Hz."
    )
