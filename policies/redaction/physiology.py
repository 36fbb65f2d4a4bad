"""Physiology: a summary of each minute, or samples at a lower rate."""

import numpy as np

from ingest.recording import Series, Signal
from ingest.stream_kinds import Kind
from policies.redaction import body_rates, muscle_activity, window_statistics
from policies.redaction.downsampling import rate_limit_transform
from policies.redaction.transform import Columns, Transform, columns_of
from policies.release_forms import RedactionSettings

PERIOD_S = 60.0
WAVEFORM_RATE_HZ = 10.0  # keeps the pulse and the breath, and loses the shape of each beat
_STATISTICS = ("mean", "sd", "min", "max")
_RATES: dict[Kind | None, tuple[Transform, ...]] = {
    Kind.ECG: (body_rates.heart_rate(),),
    Kind.RESPIRATION: (body_rates.breathing_rate(),),
}


def features(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    summary = Transform("summary per minute", _summary, 1 / PERIOD_S, _columns, summarizes=True)
    return (summary, *_RATES.get(kind, ()))


def reduced(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    rate_hz = (kind.spec.reduced_rate_hz if kind else None) or WAVEFORM_RATE_HZ
    slow = rate_limit_transform(min(rate_hz, settings.max_rate_hz))
    activity = [muscle_activity.envelope(settings)] if kind is Kind.EMG else []
    return (slow, *activity, *features(kind, settings))


def _summary(signal: Signal) -> Series:
    found = window_statistics.summarize_windows(signal, PERIOD_S)
    each = np.stack([found.mean, np.sqrt(found.variance), found.low, found.high], axis=2)
    values = each.reshape(len(found.numbers), -1)
    return window_statistics.feature_series(
        signal, found.numbers, PERIOD_S, values, _columns(columns_of(signal))
    )


def _columns(columns: Columns) -> Columns:
    return tuple((f"{name}_{each}", unit) for name, unit in columns for each in _STATISTICS)
