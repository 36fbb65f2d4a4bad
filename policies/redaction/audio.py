"""Audio: its loudness, or the body sounds below the lowest pitch of a voice.

No voice detector is trusted to find the speech. Nor is a low-pass enough: speech leaves faint
traces below 50 Hz from which a trained model reads words, and a short episode's length tells of
its word. docs/redaction.md has the measurements.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ingest.recording import Series, Signal
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind
from policies.redaction import window_statistics
from policies.redaction.downsampling import limit_rate
from policies.redaction.lazy_samples import MappedSamples, StreamedSamples
from policies.redaction.transform import Columns, Transform, columns_of
from policies.release_forms import RedactionSettings

BODY_SOUNDS_BELOW_HZ = 50.0
STEP_BELOW_LOUDNESS_DB = 20.0  # speech's traces lie 30 dB and more below it, body sounds within 10
PERIOD_S = 1.0
SILENCE_DB = -100.0


def features(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    return (Transform("loudness per second", _loudness, 1 / PERIOD_S, _columns, summarizes=True),)


def reduced(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    """Give the body sounds, and also the loudness, which the low band alone would not tell."""
    rate_hz = min(2 * BODY_SOUNDS_BELOW_HZ, settings.max_rate_hz)
    description = (
        f"body sounds below {rate_hz / 2:g} Hz, rounded to a tenth of each second's loudness, "
        "and padded with silence to a whole second"
    )
    body_sounds = Transform(description, partial(_body_sounds, rate_hz), rate_hz)
    return (body_sounds, *features(kind, settings))


def rounding_steps(found: window_statistics.WindowStatistics) -> Floats:
    """Return, for each window and channel, the step that rounds the traces of speech away."""
    return 10 ** ((np.nan_to_num(_decibels(found)) - STEP_BELOW_LOUDNESS_DB) / 20)


def _loudness(signal: Signal) -> Series:
    found = window_statistics.summarize_windows(signal, PERIOD_S)
    columns = _columns(columns_of(signal))
    return window_statistics.feature_series(
        signal, found.numbers, PERIOD_S, _decibels(found), columns
    )


def _decibels(found: window_statistics.WindowStatistics) -> Floats:
    """Return loudness in whole decibels: more digits would only fingerprint the recording."""
    return np.round(10 * np.log10(np.maximum(found.variance, 10 ** (SILENCE_DB / 10))))


def _body_sounds(rate_hz: float, signal: Signal) -> Signal | None:
    found = window_statistics.summarize_windows(signal, PERIOD_S)
    steps = rounding_steps(found)
    offset = np.nan_to_num(found.mean).mean(axis=0)  # the microphone's own, which marks the ends
    centred = replace(signal, samples=MappedSamples(signal.samples, lambda rows: rows - offset))
    if (slow := limit_rate(centred, rate_hz)) is None:
        return None
    rows = len(slow)
    if slow.stamps_s is None:
        rows = max(rows, math.floor(len(found.numbers) * PERIOD_S * slow.rate_hz))

    def pieces() -> Iterator[Floats]:
        for elapsed_s, values in window_statistics.timed_blocks(slow):
            numbers = window_statistics.window_numbers(
                elapsed_s + slow.start_s - signal.start_s, PERIOD_S
            )
            step = steps[np.searchsorted(found.numbers, numbers).clip(max=len(steps) - 1)]
            yield np.round(values / step) * step + 0.0  # so that no zero keeps a sign
        yield np.zeros((rows - len(slow), len(slow.channels)))

    return replace(
        slow, samples=StreamedSamples((rows, len(slow.channels)), signal.samples.dtype, pieces)
    )


def _columns(columns: Columns) -> Columns:
    return tuple((f"{name}_loudness", "dB") for name, _ in columns)
