"""The policies that a contributor can set without writing TOML.

Each stands for rules with fixed ids, and leaves the contributor's other rules as they are.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from policies.study_policy import policy_entries, policy_text

_RATE, _COLUMNS, _PROPOSAL = "other-institutions", "columns-after-agreement", "proposal-first"
_AUDIO_LOCATION = ("no-audio-with-location", "no-location-with-audio")
_VERTICAL = "vertical-motion-only"
_IDS = (_RATE, _COLUMNS, _PROPOSAL, *_AUDIO_LOCATION, _VERTICAL)
AGREEMENT = "columns"

Entry = dict[str, Any]
Columns = Mapping[str, Collection[str]]  # by data type


@dataclass(frozen=True)
class Presets:
    outside_rate_hz: float | None = None  # motion's rate for other institutions
    guarded_columns: tuple[str, ...] = ()
    agreement_text: str = ""
    keep_audio_from_location: bool = False
    proposal_first: bool = False
    vertical_motion_only: bool = False


def read_presets(text: str, columns: Columns) -> Presets | None:
    """Read a policy's presets. None if one was edited by hand, which the form would undo."""
    entries = policy_entries(text)
    rules = {entry["id"]: entry for entry in entries["rules"] if entry["id"] in _IDS}
    presets = Presets(
        outside_rate_hz=rules.get(_RATE, {}).get("transform", {}).get("max_rate_hz"),
        keep_audio_from_location=_AUDIO_LOCATION[0] in rules,
        proposal_first=_PROPOSAL in rules,
        vertical_motion_only=_VERTICAL in rules,
    )
    if _COLUMNS in rules:
        words = next((a["text"] for a in entries["agreements"] if a["id"] == AGREEMENT), "")
        guarded = tuple(rules[_COLUMNS].get("drop", ()))
        presets = replace(presets, guarded_columns=guarded, agreement_text=words)
    return presets if rules == {rule["id"]: rule for rule in _rules(presets, columns)} else None


def write_presets(text: str, presets: Presets, columns: Columns) -> str:
    entries = policy_entries(text)
    had_columns = any(rule["id"] == _COLUMNS for rule in entries["rules"])
    rules = [*_rules(presets, columns), *(r for r in entries["rules"] if r["id"] not in _IDS)]
    ours = AGREEMENT if had_columns or presets.guarded_columns else None
    agreements = [entry for entry in entries["agreements"] if entry["id"] != ours]
    if presets.guarded_columns:
        title = "Agreement with the contributor"
        agreements.append({"id": AGREEMENT, "title": title, "text": presets.agreement_text})
    return policy_text(entries | {"rules": rules, "agreements": agreements})


def _rules(presets: Presets, columns: Columns) -> Iterator[Entry]:
    if rate_hz := presets.outside_rate_hz:
        yield {
            "id": _RATE,
            "when": {"data_type": "motion", "same_institution": False},
            "transform": {"max_rate_hz": rate_hz},
            "reason": f"Outside the contributor's institution, motion is at most {rate_hz:g} Hz.",
        }
    if guarded := list(presets.guarded_columns):
        types = sorted(name for name, own in columns.items() if set(own) & set(guarded))
        named = ", ".join(guarded) if len(guarded) <= 8 else f"{len(guarded)} columns"
        yield {
            "id": _COLUMNS,
            "when": {"data_type": types} if types else {},
            "drop": guarded,
            "require": {"agreement": AGREEMENT},
            "reason": f"Released only under an agreement with the contributor: {named}.",
        }
    if presets.keep_audio_from_location:
        pairs = (("audio", "location"), ("location", "audio"))
        for rule_id, (withheld, had) in zip(_AUDIO_LOCATION, pairs, strict=True):
            yield {
                "id": rule_id,
                "when": {"data_type": withheld, "has": had},
                "at_most": "aggregate",
                "reason": "Nobody gets both this study's audio and its location, in either order.",
            }
    if presets.proposal_first:
        yield {
            "id": _PROPOSAL,
            "require": "proposal",
            "reason": "The contributor must approve a proposal before anything is shared.",
        }
    if presets.vertical_motion_only:
        yield {
            "id": _VERTICAL,
            "when": {"data_type": "motion"},
            "transform": {"vertical_only": True},
            "reason": "Of all motion, only the slow up-and-down acceleration is released. It makes "
            "people harder to recognize, but is still pseudonymous, not anonymous.",
        }
