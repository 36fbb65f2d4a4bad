"""Motion: how much movement each minute had, or samples at a rate too low to carry speech."""

from dataclasses import replace
from functools import partial

import numpy as np

from ingest.recording import Series, Signal
from ingest.stream_kinds import Kind
from policies.redaction import bone_conduction, orientation, window_statistics
from policies.redaction.downsampling import rate_limit_transform
from policies.redaction.transform import Columns, Transform, columns_of
from policies.release_forms import RedactionSettings
from policies.request_facts import WITHOUT_SPEECH_HZ

REDUCED_RATE_HZ = WITHOUT_SPEECH_HZ
PERIOD_S = 60.0


def features(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    description = "movement per minute"
    usual = Transform(description, _movement, 1 / PERIOD_S, _columns, summarizes=True)
    if kind is Kind.ORIENTATION:
        turning = partial(orientation.movement, PERIOD_S)
        return (replace(usual, apply=turning, columns=lambda _: orientation.COLUMNS),)
    return (usual,)


def reduced(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    rate_limit = orientation.rate_limit if kind is Kind.ORIENTATION else rate_limit_transform
    slow = rate_limit(min(REDUCED_RATE_HZ, settings.max_rate_hz))
    return (bone_conduction.rounded(slow) if settings.rounded else slow,)


def _movement(signal: Signal) -> Series:
    """Compute the RMS distance from each minute's mean, so that gravity does not count."""
    found = window_statistics.summarize_windows(signal, PERIOD_S)
    movement = np.sqrt(found.variance.sum(axis=1, keepdims=True))
    return window_statistics.feature_series(
        signal, found.numbers, PERIOD_S, movement, _columns(columns_of(signal))
    )


def _columns(columns: Columns) -> Columns:
    return (("movement", columns[0][1]),)
