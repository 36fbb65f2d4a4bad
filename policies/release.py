"""What of a recording may leave, and in which form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ingest.recording import Recording, Span
from ingest.study.episodes import EpisodeSummary
from policies.engine import Decision, decide_stream
from policies.levels import DATA_TYPES, Level
from policies.redaction.registry import find_redaction
from policies.rules import Facts, Rule


@dataclass(frozen=True)
class StreamDecision:
    name: str
    data_type: str
    decision: Decision

    @property
    def released(self) -> bool:
        return find_redaction(self.data_type, self.decision.level) is not None


def decide_episode(
    rules: Sequence[Rule], facts: Facts, summary: EpisodeSummary
) -> tuple[StreamDecision, ...]:
    """A decision for each stream. `facts` needs no data type or episode length."""
    decisions = []
    for stream in summary.streams:
        own = replace(facts, data_type=DATA_TYPES[stream.kind], episode_s=summary.duration_s)
        decision = decide_stream(rules, own, stream.fastest_rate_hz, stream.bone_conduction)
        decisions.append(StreamDecision(stream.name, own.data_type, decision))
    return tuple(decisions)


def redact(recording: Recording, levels: Mapping[str, Level]) -> Recording:
    """The streams named in `levels`, each in its allowed form, with times from the first sample.

    The result is built from nothing, so the clock, attributes and unknown data are never in it.
    Nor are the labels of a file that holds any kind of data which stays behind.
    """
    streams = []
    for name, stream in recording.named_streams().items():
        redaction = find_redaction(DATA_TYPES[stream.kind], levels.get(name, Level.NONE))
        if redaction and (redacted := redaction.apply(stream)):
            streams.append(redacted)
    released = Recording(tuple(streams))
    kinds = {stream.kind.value for stream in streams}
    first_s, end_s = released.start_s, released.start_s + released.duration_s
    spans = tuple(
        Span(max(span.start_s, first_s), min(span.end_s, end_s), span.label)
        for span in recording.spans
        if streams
        and kinds.issuperset(span.about)
        and span.start_s <= end_s
        and span.end_s >= first_s
    )
    return replace(released, spans=spans).from_first_sample()
