"""EarACE's features of one sound in one ear. `earace.py` has the citation and the departures."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from ingest.sample_rates import Floats

CEPSTRA = 13
MEL_BANDS = 26
FRAME_S, HOP_S = 0.03, 0.01
_EPSILON = 1e-12


def earace_features(sound: Floats, rate_hz: float) -> Floats:
    """Compute duration, envelope frequency, RMS, centroid, zero crossings, MFCCs and deltas."""
    duration_s, spectrum = len(sound) / rate_hz, np.abs(fft.rfft(sound))
    centroid_hz = spectrum @ fft.rfftfreq(len(sound), 1 / rate_hz) / (spectrum.sum() + _EPSILON)
    crossings_hz = np.count_nonzero(np.diff(np.signbit(sound))) / duration_s
    scalars = [duration_s, _envelope_hz(sound, rate_hz), sound.std(), centroid_hz, crossings_hz]
    cepstra = _cepstra(sound, rate_hz)
    return np.concatenate([scalars, cepstra.mean(axis=0), np.diff(cepstra, axis=0).mean(axis=0)])


def _envelope_hz(sound: Floats, rate_hz: float) -> float:
    envelope, size = np.abs(signal.hilbert(sound)), max(len(sound), round(rate_hz))
    return float(np.abs(fft.rfft(envelope - envelope.mean(), size)).argmax() * rate_hz / size)


def _cepstra(sound: Floats, rate_hz: float) -> Floats:
    size = round(FRAME_S * rate_hz)
    frames = sliding_window_view(np.pad(sound, size // 2), size)[:: round(HOP_S * rate_hz)]
    power = np.abs(fft.rfft(frames * np.hanning(size), 4 * size)) ** 2
    bands = np.log(power @ _mel_filters(rate_hz, 4 * size) + _EPSILON)
    return np.asarray(fft.dct(bands, norm="ortho")[:, :CEPSTRA])


@lru_cache(maxsize=4)
def _mel_filters(rate_hz: float, size: int) -> Floats:
    mels = np.log1p(fft.rfftfreq(size, 1 / rate_hz) / 700)
    bands = mels[:, None] / mels[-1] * (MEL_BANDS + 1)
    return np.asarray((1 - np.abs(bands - np.arange(1, MEL_BANDS + 1))).clip(0))
