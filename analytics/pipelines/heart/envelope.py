"""Band-passes heart sounds, and computes their Shannon-energy envelope and its rhythm."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from ingest.sample_rates import Floats

RATE_HZ = 1000.0
FRAME_HZ = 100
_HOP = round(RATE_HZ / FRAME_HZ)
_BAND = signal.butter(2, (25, 400), "band", fs=RATE_HZ, output="sos")
_SMOOTHING = signal.butter(2, 12, fs=FRAME_HZ, output="sos")
_PERIODS_S = (0.4, 1.7)  # 150 to 35 beats a minute
_SYSTOLES_S = (0.2, 0.48)


@dataclass(frozen=True)
class Rhythm:
    period_s: float
    systole_s: float
    strength: float  # the envelope's correlation with itself one period later


def band_pass(sound: Floats) -> Floats:
    return np.asarray(signal.sosfiltfilt(_BAND, sound, axis=0))


def shannon_envelope(unit: Floats) -> Floats:
    """Compute the Shannon energy of sound between -1 and 1, in 20 ms windows every 10 ms."""
    power = unit**2
    energy = ndimage.uniform_filter1d(-power * np.log(power + 1e-300), 2 * _HOP)[::_HOP]
    return np.asarray(np.maximum(signal.sosfiltfilt(_SMOOTHING, energy), 0))


def normalized_envelope(sound: Floats) -> Floats:
    """Compute an envelope scaled to nearby beats, so no knock or change of fit hides the rest."""
    frames = np.abs(sound[: len(sound) // _HOP * _HOP]).reshape(-1, _HOP).max(axis=1)
    peaks = ndimage.maximum_filter1d(frames, round(1.5 * FRAME_HZ))[:: FRAME_HZ // 2]
    usual = np.maximum(ndimage.median_filter(peaks, 11), 0.5 * np.median(peaks))  # not silence
    scale = np.interp(np.arange(len(sound)), np.arange(len(usual)) * RATE_HZ / 2, usual)
    # Shannon energy falls again above 0.6, so that is where the loudest sounds are put.
    unit = np.clip(0.6 * sound / np.maximum(scale, 1e-12), -0.6, 0.6)
    return np.asarray(np.sqrt(shannon_envelope(unit)))


def estimate_rhythm(envelope: Floats) -> Rhythm:
    """Estimate the period and the systole's length from the envelope's autocorrelation."""
    centred = envelope - ndimage.uniform_filter1d(envelope, 2 * FRAME_HZ)
    correlation = signal.fftconvolve(centred, centred[::-1])[len(centred) - 1 :]
    correlation = correlation / max(correlation[0], 1e-300)
    period = _highest_peak(correlation, *_PERIODS_S)
    # Two beats match about as well as one.
    half = _highest_peak(correlation, 0.45 * period / FRAME_HZ, 0.55 * period / FRAME_HZ)
    if half >= _PERIODS_S[0] * FRAME_HZ and correlation[half] > 0.8 * correlation[period]:
        period = half
    longest_s = min(_SYSTOLES_S[1], period / FRAME_HZ / 2)
    systole = _highest_peak(correlation, min(_SYSTOLES_S[0], longest_s), longest_s)
    return Rhythm(period / FRAME_HZ, systole / FRAME_HZ, float(correlation[period]))


def _highest_peak(values: Floats, first_s: float, last_s: float) -> int:
    lags = np.arange(round(first_s * FRAME_HZ), round(last_s * FRAME_HZ) + 1)
    peaks = lags[(values[lags] >= values[lags - 1]) & (values[lags] >= values[lags + 1])]
    lags = peaks if len(peaks) else lags
    return int(lags[values[lags].argmax()])
