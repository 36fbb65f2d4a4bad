"""Each minute's heart rate from ECG, and its breathing rate from a respiration waveform.

A waveform's mean and spread tell little. A minute without a clear rhythm gets NaN, not a guess.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage
from scipy import signal as dsp

from ingest.recording import Series, Signal
from ingest.sample_rates import Floats, unbroken_runs
from policies.redaction import window_statistics
from policies.redaction.downsampling import limit_rate
from policies.redaction.transform import Columns, Transform, columns_of

PERIOD_S = 60.0
_MIN_STRETCH_S = 10.0

_ECG_RATE_HZ, _MIN_ECG_RATE_HZ = 100.0, 40.0
_QRS_BAND_HZ = (8.0, 18.0)
_QRS_S = 0.1
_MIN_BEAT_S = 0.27
_MIN_QRS_CONTRAST = 8.0  # a beat's energy over that between beats; noise reaches about 5
_MAX_INTERVAL_SPREAD = 0.3  # between the quartiles, as a share of the median

_BREATH_RATE_HZ = 4.0
_BREATH_BAND_HZ = (4 / 60, 1.0)
_MIN_BREATHS = 3
_MIN_PEAK_SHARE = 0.6  # of the band's power

# Takes an unbroken stretch of one channel and its sampling rate, and gives cycles a minute or NaN.
Estimator = Callable[[Floats, float], float]


def heart_rate() -> Transform:
    return _transform("heart rate per minute", _beats_per_minute, _ECG_RATE_HZ)


def breathing_rate() -> Transform:
    return _transform("breathing rate per minute", _breaths_per_minute, _BREATH_RATE_HZ)


def _transform(description: str, estimate: Estimator, rate_hz: float) -> Transform:
    apply = partial(_rates, estimate, rate_hz)
    return Transform(description, apply, 1 / PERIOD_S, _columns, summarizes=True, suffix="_rate")


def _rates(estimate: Estimator, rate_hz: float, signal: Signal) -> Series | None:
    if not signal.rate_hz or (slow := limit_rate(signal, rate_hz)) is None:
        return None
    times_s = slow.times_s
    numbers, starts = np.unique(
        window_statistics.window_numbers(times_s - signal.start_s, PERIOD_S), return_index=True
    )
    rates = np.full((len(numbers), len(slow.channels)), np.nan)
    for row, rows in enumerate(map(slice, starts, [*starts[1:], len(slow)])):
        for channel, values in enumerate(np.asarray(slow.samples[rows], np.float64).T):
            even = _longest_stretch(times_s[rows], values, slow.rate_hz)
            if len(even) >= _MIN_STRETCH_S * slow.rate_hz and np.ptp(even) > 1e-9 * abs(even[0]):
                rates[row, channel] = estimate(even, slow.rate_hz)
    columns = _columns(columns_of(signal))
    return window_statistics.feature_series(signal, numbers, PERIOD_S, rates.round(), columns)


def _longest_stretch(times_s: Floats, values: Floats, rate_hz: float) -> Floats:
    """Return the longest stretch without a gap, on an even grid."""
    present = np.isfinite(values)
    times_s, values = times_s[present], values[present]
    if not (runs := unbroken_runs(times_s, rate_hz)):
        return values
    run = max(runs, key=lambda each: each.stop - each.start)
    grid_s = np.arange(times_s[run.start], times_s[run.stop - 1], 1 / rate_hz)
    return np.asarray(np.interp(grid_s, times_s[run], values[run]))


def _beats_per_minute(ecg: Floats, rate_hz: float) -> float:
    """Find each QRS complex by its energy, so that neither polarity nor scale matters."""
    if rate_hz < _MIN_ECG_RATE_HZ:
        return np.nan
    qrs = dsp.sosfiltfilt(dsp.butter(2, _QRS_BAND_HZ, "bandpass", fs=rate_hz, output="sos"), ecg)
    energy = ndimage.uniform_filter1d(qrs**2, round(_QRS_S * rate_hz))
    height = 0.3 * np.quantile(energy, 0.98)
    beats, _ = dsp.find_peaks(energy, height=height, distance=_MIN_BEAT_S * rate_hz)
    if len(beats) < 5 or np.median(energy[beats]) < _MIN_QRS_CONTRAST * np.quantile(energy, 0.25):
        return np.nan
    intervals_s = np.diff(beats) / rate_hz
    low, middle, high = np.quantile(intervals_s, [0.25, 0.5, 0.75])
    if high - low > _MAX_INTERVAL_SPREAD * middle:
        return np.nan
    usual = np.abs(intervals_s - middle) <= 0.4 * middle  # not across a missed or a false beat
    return float(60 / intervals_s[usual].mean())


def _breaths_per_minute(breathing: Floats, rate_hz: float) -> float:
    """Take the spectrum's peak, if most of the power lies around it."""
    if rate_hz < _BREATH_BAND_HZ[1]:
        return np.nan
    hz, power = dsp.periodogram(dsp.detrend(breathing), rate_hz, "hann", 8 * len(breathing))
    duration_s = len(breathing) / rate_hz
    lowest_hz = max(_BREATH_BAND_HZ[0], _MIN_BREATHS / duration_s)
    in_band = (hz >= lowest_hz) & (hz <= _BREATH_BAND_HZ[1])
    hz, power = hz[in_band], power[in_band]
    if not 0 < (peak := int(power.argmax())) < len(hz) - 1:
        return np.nan
    near = np.abs(hz - hz[peak]) <= max(0.15 * hz[peak], 1.5 / duration_s)
    return float(60 * hz[peak]) if power[near].sum() >= _MIN_PEAK_SHARE * power.sum() else np.nan


def _columns(columns: Columns) -> Columns:
    return tuple((f"{name}_rate", "1/min") for name, _ in columns)
