"""A data type that moderators added: a summary of each minute, or the rate that they set."""

from ingest.recording import Kind
from policies.forms import NO_LIMIT_HZ, Settings
from policies.redaction import physiology
from policies.redaction.downsampling import slowed
from policies.redaction.transform import Transform


def features(kind: Kind | None, settings: Settings) -> tuple[Transform, ...]:
    return physiology.features(kind, settings)


def reduced(kind: Kind | None, settings: Settings) -> tuple[Transform, ...]:
    if settings.reduced_rate_hz == NO_LIMIT_HZ:
        return features(kind, settings)
    return (slowed(min(settings.reduced_rate_hz, settings.max_rate_hz)), *features(kind, settings))
