"""The consent text that participants signed, and the limits in it, which bind from then on."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any, Self

from policies.access_levels import ACCOUNT_TIERS, BUILT_IN_TYPES, Level, Tier
from policies.access_range import TierAccess
from policies.engine import Decision
from policies.redaction.physiology import WAVEFORM_RATE_HZ
from policies.release_forms import RedactionSettings
from policies.rules import Rule

RULE_ID = "signed-consent"
NEEDS_NEW_CONSENT = (
    "If everyone has agreed to a new text, declare that first: on the Participants page, or with "
    "`earshare consent STUDY --new-text`."
)
_REASON = "The consent text that the participants signed allows no more than this."


@dataclass(frozen=True)
class SignedConsent:
    """All its fields are plain JSON, so that it can be stored as it is."""

    text: str
    recorded_on: str
    epsilon: str
    limits: Mapping[str, Mapping[str, Any]]  # by data type, then by tier
    more_may_follow: bool  # the text leaves other kinds of data to the moderators
    with_speech: Sequence[str] = ()  # the tiers that may get a fast sensor with the speech in it

    @classmethod
    def of(
        cls, text: str, on: str, table: Sequence[TierAccess], epsilon: Decimal, *, more: bool
    ) -> Self:
        """Record the most that `table` gives. It must leave out data that is still held back."""
        limits: dict[str, dict[str, Any]] = {}
        for cell in table:
            best = cell.at_best
            limits.setdefault(cell.data_type, {})[str(cell.tier)] = {
                "level": str(best.level),
                "settings": asdict(best.settings),
                "dropped": sorted(best.dropped),
                "rates_by_kind": True,
            }
        with_speech = sorted({str(cell.tier) for cell in table if cell.at_best.with_speech})
        return cls(text, on, f"{epsilon.normalize():f}", limits, more, with_speech)

    def limit(self, data_type: str, tier: Tier) -> Decision | None:
        """Return the most that the text allows, or None if it leaves that to the moderators."""
        if data_type not in self.limits:
            left_open = self.more_may_follow and data_type not in BUILT_IN_TYPES
            return None if left_open else Decision(Level.NONE, ())
        most = self.limits[data_type][str(tier)]
        settings = RedactionSettings(**most["settings"])
        level = Level.named(most["level"])
        if (data_type, level) == ("physiology", Level.REDUCED) and "rates_by_kind" not in most:
            settings &= RedactionSettings(max_rate_hz=WAVEFORM_RATE_HZ)  # the one rate in its text
        return Decision(level, (), settings, frozenset(most["dropped"]))

    def rules(self, data_types: Collection[str]) -> Iterator[Rule]:
        """Yield rules that hold a study with these data types to the text."""
        for tier in ACCOUNT_TIERS:
            limits = {data_type: self.limit(data_type, tier) for data_type in data_types}
            if str(tier) not in self.with_speech:  # fast sensors go by the rules for audio
                limits.setdefault("audio", Decision(Level.REDUCED, ()))
            for data_type, most in limits.items():
                if most:
                    when = {"data_type": frozenset([data_type]), "tier": frozenset([tier])}
                    levels = dict.fromkeys(Tier, most.level)
                    yield Rule(RULE_ID, _REASON, when, levels, False, most.settings, most.dropped)

    def allows(self, cell: TierAccess) -> bool:
        most = self.limit(cell.data_type, cell.tier)
        if cell.at_best.with_speech and str(cell.tier) not in self.with_speech:
            return False
        return most is None or most.gives_as_much_as(cell.at_best)
