"""A data type that moderators added: a summary of each minute, or the rate that they set."""

from ingest.stream_kinds import Kind
from policies.redaction import physiology
from policies.redaction.downsampling import rate_limit_transform
from policies.redaction.transform import Transform
from policies.release_forms import NO_LIMIT_HZ, RedactionSettings


def features(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    return physiology.features(kind, settings)


def reduced(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    if settings.reduced_rate_hz == NO_LIMIT_HZ:
        return features(kind, settings)
    return (
        rate_limit_transform(min(settings.reduced_rate_hz, settings.max_rate_hz)),
        *features(kind, settings),
    )
