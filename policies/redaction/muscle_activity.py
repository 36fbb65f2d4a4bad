"""EMG: a low-pass leaves almost nothing of it, so its activity is released as an envelope.

The envelope is taken from the band that reduced audio keeps. That of the whole signal would be the
loudness of any speech in it, syllable by syllable, and would also hold the mains hum.
"""

from functools import partial

import numpy as np

from ingest.recording import Series, Signal
from policies.redaction import window_statistics
from policies.redaction.audio import BODY_SOUNDS_BELOW_HZ
from policies.redaction.downsampling import limit_rate
from policies.redaction.transform import Columns, Transform, columns_of
from policies.release_forms import RedactionSettings

RATE_HZ = 10.0
_MIN_SAMPLES_PER_WINDOW = 4  # a slower stream is an envelope already


def envelope(settings: RedactionSettings) -> Transform:
    rate_hz = min(RATE_HZ, settings.max_rate_hz)
    description = f"RMS of the band below {BODY_SOUNDS_BELOW_HZ:g} Hz, {rate_hz:g} times a second"
    apply = partial(_envelope, rate_hz)
    return Transform(description, apply, rate_hz, _columns, summarizes=True, suffix="_envelope")


def _envelope(rate_hz: float, signal: Signal) -> Series | None:
    if signal.rate_hz < _MIN_SAMPLES_PER_WINDOW * rate_hz:
        return None
    if (low := limit_rate(signal, 2 * BODY_SOUNDS_BELOW_HZ)) is None:
        return None
    found = window_statistics.summarize_windows(low, 1 / rate_hz)
    return window_statistics.feature_series(
        low, found.numbers, 1 / rate_hz, np.sqrt(found.variance), _columns(columns_of(signal))
    )


def _columns(columns: Columns) -> Columns:
    return tuple((f"{name}_rms", unit) for name, unit in columns)
