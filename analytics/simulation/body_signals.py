"""Models what electrodes measure: the heart, a muscle and the skin's conductance."""

import numpy as np
from scipy import signal

from ingest.sample_rates import Floats

# The P, Q, R, S and T waves: each one's time from the beat, width and height in mV.
_ECG_WAVES = (
    (-0.16, 0.025, 0.12),
    (-0.025, 0.008, -0.12),
    (0.0, 0.01, 1.0),
    (0.028, 0.009, -0.22),
    (0.22, 0.045, 0.3),
)
EMG_BAND_HZ = (20.0, 250.0)
EMG_BURST_S = 0.3


def ecg(times_s: Floats, beats_s: Floats) -> Floats:
    """Model one lead, in mV."""
    lead = np.zeros(len(times_s))
    for beat_s in beats_s:
        rows = slice(*np.searchsorted(times_s, [beat_s - 0.3, beat_s + 0.5]).tolist())
        for at_s, width_s, height in _ECG_WAVES:
            lead[rows] += height * np.exp(-0.5 * ((times_s[rows] - beat_s - at_s) / width_s) ** 2)
    return lead


def emg(rng: np.random.Generator, times_s: Floats, bursts_s: Floats) -> Floats:
    """Model a muscle that contracts at each of `bursts_s`, in mV, on an even grid of times."""
    band = signal.butter(2, EMG_BAND_HZ, "bandpass", fs=1 / (times_s[1] - times_s[0]), output="sos")
    active = np.searchsorted(bursts_s, times_s) > np.searchsorted(bursts_s + EMG_BURST_S, times_s)
    return np.asarray(signal.sosfilt(band, rng.normal(0, 0.3, len(times_s)) * active))


def skin_conductance(times_s: Floats, responses_s: Floats) -> Floats:
    """Model a level of 4 µS, with a quick rise and a slow fall after each of `responses_s`."""
    since_s = np.maximum(0, times_s[:, None] - responses_s)
    return np.asarray(4 + (np.exp(-since_s / 4) - np.exp(-since_s / 0.75)).sum(axis=1))
