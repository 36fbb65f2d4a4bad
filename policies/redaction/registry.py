"""The transforms that give each data type its form at each level."""

from typing import Protocol

from ingest.recording import Kind
from policies.forms import NO_LIMIT_HZ, Form, Settings
from policies.levels import Level
from policies.redaction import added, audio, location, motion, physiology
from policies.redaction.downsampling import slowed
from policies.redaction.transform import Transform


class Redaction(Protocol):
    """A data type's redaction module. The kind is None for a reviewed column."""

    def features(self, kind: Kind | None, settings: Settings) -> tuple[Transform, ...]: ...

    def reduced(self, kind: Kind | None, settings: Settings) -> tuple[Transform, ...]: ...


_REDACTIONS: dict[str, Redaction] = {
    "motion": motion,
    "audio": audio,
    "physiology": physiology,
    "location": location,
}
_UNCHANGED = Transform("samples as recorded", lambda signal: signal, NO_LIMIT_HZ)


def find_transforms(form: Form) -> tuple[Transform, ...]:
    """Return a transform for each signal of the release, or none if nothing is released."""
    if form.level <= Level.AGGREGATE or not form.channels:
        return ()
    if form.level is Level.FULL:
        limit_hz = form.settings.max_rate_hz
        return (_UNCHANGED if limit_hz == NO_LIMIT_HZ else slowed(limit_hz),)
    redaction = _REDACTIONS.get(form.data_type, added)
    make = redaction.features if form.level is Level.FEATURES else redaction.reduced
    return make(form.kind, form.settings)
