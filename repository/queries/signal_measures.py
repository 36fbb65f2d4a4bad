"""The measures of signals that moderators have released, which no pipeline knows."""

from collections.abc import Iterator
from dataclasses import dataclass

from analytics.pipelines.signal_summary import SUMMARIES
from ingest.stream_kinds import Kind
from ingest.unknown_columns import sanitize_unit
from policies.access_levels import BUILT_IN_TYPES, DATA_TYPES
from repository.access.policy import Policy


@dataclass(frozen=True)
class SignalMeasure:
    data_type: str
    signal: str  # a stream's kind, or a column's released name
    summary: str
    unit: str

    @property
    def name(self) -> str:
        return f"{self.data_type}.{self.signal}_{self.summary}"

    @property
    def description(self) -> str:
        return f"{SUMMARIES[self.summary]} of {self.signal.replace('_', ' ')}"

    @property
    def script(self) -> str:
        return (
            "from analytics.pipelines.signal_summary import summarize\n\n"
            "def measure(recordings):\n"
            f"    return summarize(recordings, {self.signal!r}, {self.summary!r})\n"
        )


def signal_measures(policy: Policy) -> dict[str, SignalMeasure]:
    found = (
        SignalMeasure(data_type, signal, summary, unit)
        for data_type, signal, unit in _released_signals(policy)
        for summary in SUMMARIES
    )
    return {each.name: each for each in found}


def _released_signals(policy: Policy) -> Iterator[tuple[str, str, str]]:
    for kind in map(Kind, policy.study.sensors):
        if DATA_TYPES[kind] not in BUILT_IN_TYPES and (data_type := policy.type_of_kind(kind)):
            yield data_type, kind.value, next(iter(kind.spec.units), "")
    for item in policy.reviews.values():
        if item.released and not (details := item.details).channels:
            yield item.data_type, item.released_name, sanitize_unit(details.unit)
