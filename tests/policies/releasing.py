"""Takes a recording through the same decisions and redactions as a checkout, without a server."""

from dataclasses import replace

from ingest.signal_quality import assess_quality
from ingest.study.episode_reader import EpisodeSummary
from ingest.unknown_columns import summarize_unknown
from policies.release import decide_stream, list_offered, plan_release, redact


def plan_for(facts, rules, recording, columns_as=None):
    """Return each stream's decision, and the release. Unknown columns get the type `columns_as`."""
    named = zip(recording.named_streams(), assess_quality(recording), strict=True)
    summary = EpisodeSummary(
        recording.duration_s,
        tuple(replace(quality, name=name) for name, quality in named),
        tuple(span.label for span in recording.spans),
        tuple(column.name for column in recording.unknown),
        summarize_unknown(recording),
        tuple((span.label, span.about) for span in recording.spans),
    )
    offered = list_offered(summary, review_of=lambda c: columns_as and (c.name, columns_as))
    decisions = [decide_stream(rules, facts, each) for each in offered]
    return decisions, plan_release(summary, decisions, lambda label: True)


def release_to(facts, rules, recording, columns_as=None):
    """Return each stream's decision, and the redacted recording."""
    decisions, release = plan_for(facts, rules, recording, columns_as)
    return decisions, redact(recording, release)
