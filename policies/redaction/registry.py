"""The transforms that give each data type its form at each level."""

from typing import Protocol

from ingest.stream_kinds import Kind
from policies.access_levels import Level
from policies.redaction import (
    air,
    audio,
    custom_types,
    location,
    motion,
    muscle_activity,
    orientation,
    physiology,
    vertical_motion,
)
from policies.redaction.downsampling import rate_limit_transform
from policies.redaction.transform import Transform
from policies.release_forms import NO_LIMIT_HZ, RedactionSettings, ReleaseForm


class Redaction(Protocol):
    """A data type's redaction module. The kind is None for a reviewed column."""

    def features(self, kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]: ...

    def reduced(self, kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]: ...


_REDACTIONS: dict[str, Redaction] = {
    "motion": motion,
    "audio": audio,
    "physiology": physiology,
    "location": location,
    "air": air,
}
_UNCHANGED = Transform("samples as recorded", lambda signal: signal, NO_LIMIT_HZ)


def find_transforms(form: ReleaseForm) -> tuple[Transform, ...]:
    """Return a transform for each signal of the release, or none if nothing is released."""
    if form.level <= Level.AGGREGATE or not form.channels:
        return ()
    redaction = _REDACTIONS.get(form.data_type, custom_types)
    if form.is_vertical_only:
        redaction = vertical_motion
    elif form.level is Level.FULL:
        return _full(form.kind, form.settings)
    make = redaction.features if form.level is Level.FEATURES else redaction.reduced
    return make(form.kind, form.settings)


def _full(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    """Give the samples as recorded, or what a limit on their rate leaves of them."""
    if (limit_hz := settings.max_rate_hz) == NO_LIMIT_HZ:
        return (_UNCHANGED,)
    if kind is Kind.ORIENTATION:
        return (orientation.rate_limit(limit_hz),)
    slow = rate_limit_transform(limit_hz)
    return (slow, muscle_activity.envelope(settings)) if kind is Kind.EMG else (slow,)
