"""The air: coarse readings for each minute, or a summary of each hour.

Light, humidity and CO2 change as someone goes from room to room, and their fine course can be
matched to a building's own sensors. Means and rounding keep the exposure, and blur that course.
"""

from dataclasses import replace

import numpy as np

from ingest.recording import Series, Signal
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind
from policies.redaction import window_statistics
from policies.redaction.transform import Columns, Transform, columns_of
from policies.release_forms import RedactionSettings

READING_PERIOD_S = 60.0
SUMMARY_PERIOD_S = 3600.0
DIGITS = 2


def features(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    description = f"mean and maximum per hour, to {DIGITS} significant digits"
    return (Transform(description, _summary, 1 / SUMMARY_PERIOD_S, _columns, summarizes=True),)


def reduced(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    description = f"mean per minute, to {DIGITS} significant digits"
    return (Transform(description, _readings, 1 / READING_PERIOD_S), *features(kind, settings))


def _readings(signal: Signal) -> Signal:
    found = window_statistics.summarize_windows(signal, READING_PERIOD_S)
    return replace(
        signal,
        samples=_rounded(found.mean),
        rate_hz=min(signal.rate_hz, 1 / READING_PERIOD_S),
        stamps_s=signal.start_s + found.numbers * READING_PERIOD_S,
    )


def _summary(signal: Signal) -> Series:
    found = window_statistics.summarize_windows(signal, SUMMARY_PERIOD_S)
    values = np.stack([found.mean, found.high], axis=2).reshape(len(found.numbers), -1)
    return window_statistics.feature_series(
        signal, found.numbers, SUMMARY_PERIOD_S, _rounded(values), _columns(columns_of(signal))
    )


def _rounded(values: Floats) -> Floats:
    rounded = [float(f"{value:.{DIGITS}g}") for value in values.ravel().tolist()]
    return np.reshape(rounded, values.shape)


def _columns(columns: Columns) -> Columns:
    return tuple((f"{name}_{each}", unit) for name, unit in columns for each in ("mean", "max"))
