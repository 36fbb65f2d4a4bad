"""The summary that a requester sees before accepting the terms.

It shows only public facts and what may be released. Withheld data is not counted.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from ingest.sample_rates import format_rate
from policies.access_levels import PARTICIPANTS, Level
from policies.access_remedies import Remedy
from policies.engine import Reason
from policies.release import StreamDecision
from repository.checkouts.models import Format
from repository.checkouts.selection import Selection, StudySelection
from repository.checkouts.size_estimate import estimate_bytes
from repository.studies.models import Study

TERMS = (
    "I will follow each study's licence and cite its authors.",
    "I will not try to identify a participant, or link these recordings to other data to do so.",
    "I will not pass the recordings on, and will delete them when the contributor asks or a "
    "participant withdraws.",
    "I understand that these recordings are pseudonymous, not anonymous.",
)
_CONSENT = Reason(
    "participant-consent",
    "Nothing that you selected can be released. Whoever consented to aggregates only is held back, "
    "and a recording that an earlier study holds is under that study's terms too.",
)
_NO_TABLE = Reason(
    "no-table",
    "No attribute that you selected can be released. Direct identifiers never are, others may "
    "await the contributor's confirmation, and generalizing needs enough people for a group.",
)


@dataclass(frozen=True)
class DataTypeDecision:
    """What the requester gets of one data type in one study, and why."""

    study: str
    data_type: str
    level: Level
    form: str  # blank if nothing of it is released
    reasons: tuple[Reason, ...]
    applied: tuple[str, ...]
    remedies: tuple[Remedy, ...]


@dataclass(frozen=True)
class SignalSummary:
    name: str
    data_type: str
    transform: str
    rates_hz: tuple[float, float]  # the lowest and the highest
    episodes: int
    columns: dict[str, int]  # each with its unit, and in how many episodes it is

    @property
    def rate(self) -> str:
        return format_rate(*self.rates_hz)


@dataclass(frozen=True)
class TableSummary:
    study: str
    transform: str
    columns: tuple[str, ...]
    participants: int
    smallest_group: int


@dataclass(frozen=True)
class CheckoutPreview:
    """What a checkout would hold: `portions` by study, and `shares` by study and data type."""

    portions: tuple[StudySelection, ...]
    shares: tuple[DataTypeDecision, ...]
    terms: tuple[str, ...] = TERMS
    format: str = Format.HDF5

    @cached_property
    def estimated_bytes(self) -> int:
        return estimate_bytes(self.portions, self.format)

    @property
    def studies(self) -> tuple[Study, ...]:
        return tuple(selected.access.study for selected in self.portions)

    @property
    def episodes(self) -> int:
        return sum(len(selected.episodes) for selected in self.portions)

    @property
    def levels(self) -> dict[str, str]:
        """For each data type, the lowest level among what is released."""
        ranked = sorted(self.shares, key=lambda each: (bool(each.form), -each.level))
        return dict(sorted({each.data_type: str(each.level) for each in ranked}.items()))

    @property
    def labels(self) -> dict[str, int]:
        each = (e for selected in self.portions for e in selected.episodes)
        return dict(sorted(Counter(label for e in each for label in e.release.labels).items()))

    @property
    def signals(self) -> list[SignalSummary]:
        rates: dict[tuple[str, str, str], list[float]] = defaultdict(list)
        columns: dict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
        for stream in (s for p in self.portions for e in p.episodes for s in e.streams):
            for output in stream.outputs:
                key = (output.name, stream.offered.data_type, output.description)
                rates[key].append(float(f"{output.rate_hz:.6g}"))
                columns[key].update(f"{n} ({unit})" if unit else n for n, unit in output.columns)
        return [
            SignalSummary(*key, (min(found), max(found)), len(found), dict(columns[key]))
            for key, found in sorted(rates.items())
        ]

    @property
    def tables(self) -> list[TableSummary]:
        return [
            TableSummary(
                p.access.study.slug, t.description, t.form.channels, len(t.rows), t.smallest_group
            )
            for p in self.portions
            if (t := p.table)
        ]


def decisions_of(selected: StudySelection, selection: Selection) -> Iterator[DataTypeDecision]:
    """Yield the decision on each requested data type of one study."""
    access = selected.access
    for data_type in filter(selection.wants, access.policy.data_types):
        if data_type not in selected.data_types:
            yield _withheld(selected, data_type)
        elif data_type == PARTICIPANTS and selected.table:
            decision, form = access.table_decision(), selected.table.description
            remedies = access.remedies(data_type)
            why = (decision.reasons, decision.applied, remedies)
            yield DataTypeDecision(access.study.slug, data_type, decision.level, form, *why)
        else:
            yield from _released(selected, data_type)


def _released(selected: StudySelection, data_type: str) -> Iterator[DataTypeDecision]:
    kinds: dict[tuple[Level, str, tuple[str, ...]], StreamDecision] = {}
    for stream in (s for each in selected.episodes for s in each.streams):
        if stream.outputs and stream.offered.data_type == data_type:
            form = "; ".join(output.description for output in stream.outputs)
            kinds[stream.level, form, tuple(r.rule for r in stream.decision.reasons)] = stream
    for (level, form, _), stream in sorted(kinds.items(), key=lambda item: item[0]):
        remedies = selected.access.remedies_for(stream.facts)
        why = (stream.decision.reasons, stream.decision.applied, remedies)
        yield DataTypeDecision(selected.access.study.slug, data_type, level, form, *why)


def _withheld(selected: StudySelection, data_type: str) -> DataTypeDecision:
    """Explain, from public facts alone, why nothing of a data type is released."""
    least, decision = selected.access.range(data_type)
    if decision.level > Level.AGGREGATE:
        limiting = least.reasons if least.level <= Level.AGGREGATE or least.dropped else ()
        reasons = (*limiting, _NO_TABLE if data_type == PARTICIPANTS else _CONSENT)
        decision = replace(least, level=min(least.level, Level.AGGREGATE), reasons=reasons)
    why = (decision.reasons, decision.applied, selected.access.remedies(data_type))
    return DataTypeDecision(selected.access.study.slug, data_type, decision.level, "", *why)
