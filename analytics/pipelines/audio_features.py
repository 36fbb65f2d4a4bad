"""OESense's 187 features of a window of in-ear audio, for many windows at once.

Ma, Ferlini and Mascolo, "OESense: Employing Occlusion Effect for In-ear Human Sensing",
MobiSys 2021, section 3.4.2. The paper names librosa's features and no settings. Here:
- Each feature is the mean over the window's frames, except the last, which counts onsets.
- Frames are librosa's defaults at 48 kHz. They last longer at low rates: see `framing`.
- The MFCCs and the onsets come from the same 40 mel bands as the mel features.
- Chroma assumes concert pitch and tonnetz is made from it, since a body has no tuning to estimate.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from ingest.sample_rates import Floats

FEATURES = 187
FEATURE_RATE_HZ = 500.0  # enough for audio low-passed at 50 Hz, and what callers decimate to
MEL_BANDS = 40
PITCH_CLASSES = 12
CONTRAST_OCTAVES = 6
CONTRAST_QUANTILE = 0.02
DELTA_FRAMES = 9
RANGE_DB = 80.0
ONSET_RISE = 0.07
_BATCH_VALUES = 1 << 18  # so that a batch's frames stay in the processor's cache


@dataclass(frozen=True)
class Framing:
    """librosa's `n_fft`, `hop_length`, and the `fmin` of its spectral contrast."""

    size: int
    hop: int
    contrast_from_hz: float


def framing(rate_hz: float) -> Framing:
    """Choose frames of about 0.25 s every 24 ms, from 128 samples up to librosa's defaults."""
    size = min(2048, max(128, 2 ** round(math.log2(0.25 * rate_hz))))
    return Framing(size, min(512, max(1, round(0.024 * rate_hz))), min(200.0, rate_hz / 128))


def oesense_features(windows: Floats, rate_hz: float) -> Floats:
    """Compute a row of features for each mono window, which must last 0.2 s or more.

    The columns are 40 MFCCs, their first and second derivatives, 40 mel powers, 12 of chroma,
    7 of contrast, 6 of tonnetz, the RMS and the number of onsets.
    """
    frame = framing(rate_hz)
    frames = windows.shape[1] // frame.hop + 1
    if frames < DELTA_FRAMES:
        raise ValueError(f"a window has {frames} frames, and the features need {DELTA_FRAMES}")
    step = max(1, _BATCH_VALUES // (frames * frame.size))
    features = np.empty((len(windows), FEATURES))
    for first in range(0, len(windows), step):
        features[first : first + step] = _batch_features(
            windows[first : first + step], rate_hz, frame
        )
    return features


def _batch_features(windows: Floats, rate_hz: float, frame: Framing) -> Floats:
    padded = np.pad(np.asarray(windows, np.float64), ((0, 0), (frame.size // 2,) * 2))
    frames = sliding_window_view(padded, frame.size, axis=1)[:, :: frame.hop]
    magnitude = np.abs(fft.rfft(frames * np.hanning(frame.size + 1)[:-1]))
    power = magnitude**2
    mel = power @ _mel_filters(rate_hz, frame.size)
    mel_db = _decibels(mel)
    chroma = power @ _chroma_filters(rate_hz, frame.size)
    # Means, derivatives and the DCT are all linear, so the frames are collapsed first.
    cepstra = fft.dct(_mean_and_deltas(frames.shape[1]) @ mel_db, norm="ortho")
    return np.column_stack(
        [
            cepstra.reshape(len(windows), -1),
            mel.mean(axis=1),
            _normalize_chroma(chroma, chroma.max(axis=2)).mean(axis=1),
            _contrast(magnitude, rate_hz, frame),
            _tonnetz(_normalize_chroma(chroma, chroma.sum(axis=2)).mean(axis=1)),
            np.sqrt(np.einsum("wfs,wfs->wf", frames, frames) / frame.size).mean(axis=1),
            _onsets(mel_db, rate_hz, frame),
        ]
    )


def _decibels(power: Floats) -> Floats:
    level_db = 10 * np.log10(np.maximum(power, 1e-10))
    return np.asarray(np.maximum(level_db, level_db.max(axis=(1, 2), keepdims=True) - RANGE_DB))


def _normalize_chroma(chroma: Floats, sizes: Floats) -> Floats:
    return chroma / np.where(sizes < np.finfo(np.float64).tiny, 1.0, sizes)[..., None]


@lru_cache(maxsize=8)
def _mean_and_deltas(frames: int) -> Floats:
    """Return the weights over frames that give the mean, and the mean of each derivative."""
    each = np.eye(frames)
    deltas = [signal.savgol_filter(each, DELTA_FRAMES, order, order, axis=0) for order in (1, 2)]
    return np.array([weights.mean(axis=0) for weights in (each, *deltas)])


@lru_cache(maxsize=8)
def _mel_filters(rate_hz: float, size: int) -> Floats:
    """Build equal-area triangles on Slaney's scale: linear to 1 kHz (15 mel), then log."""
    top_khz, growth = rate_hz / 2000, math.log(6.4) / 27
    mels = np.linspace(
        0, 15 * top_khz if top_khz < 1 else 15 + math.log(top_khz) / growth, MEL_BANDS + 2
    )
    edges_hz = 1000 * np.where(mels < 15, mels / 15, np.exp(growth * (mels - 15)))
    bins_hz = np.fft.rfftfreq(size, 1 / rate_hz)
    return np.column_stack(
        [
            np.interp(bins_hz, corners_hz, [0, 2 / np.ptp(corners_hz), 0])
            for corners_hz in sliding_window_view(edges_hz, 3)
        ]
    )


@lru_cache(maxsize=8)
def _chroma_filters(rate_hz: float, size: int) -> Floats:
    """Build a Gaussian for each pitch class from C up, fading two octaves either side of 880 Hz."""
    semitones = 12 * np.log2(np.arange(1, size // 2 + 2) * rate_hz / size / 27.5)
    semitones = np.append(semitones[0] - 18, semitones)
    widths, semitones = np.maximum(np.diff(semitones), 1)[:, None], semitones[:-1, None]
    away = (semitones - 3 - np.arange(PITCH_CLASSES) + 6) % 12 - 6
    bells = np.exp(-2 * (away / widths) ** 2)
    bells /= np.linalg.norm(bells, axis=1, keepdims=True)
    return np.asarray(bells * np.exp(-0.5 * ((semitones / 12 - 5) / 2) ** 2))


def _contrast(magnitude: Floats, rate_hz: float, frame: Framing) -> Floats:
    """Measure how far each octave's peaks stand over its valleys."""
    bins_hz = np.fft.rfftfreq(frame.size, 1 / rate_hz)
    edges_hz = [0, *(frame.contrast_from_hz * 2.0 ** np.arange(CONTRAST_OCTAVES)), math.inf]
    peaks, valleys = [], []
    for band in range(CONTRAST_OCTAVES + 1):
        first = max(0, int(np.searchsorted(bins_hz, edges_hz[band])) - 1)
        end = int(np.searchsorted(bins_hz, edges_hz[band + 1], "right"))
        count = max(1, round(CONTRAST_QUANTILE * (end - first)))
        own = magnitude[..., first : end - (band < CONTRAST_OCTAVES)]
        if count == 1:
            # With the bins first, NumPy compares whole planes and not thousands of short rows.
            planes = np.ascontiguousarray(np.moveaxis(own, 2, 0))
            valleys.append(planes.min(axis=0))
            peaks.append(planes.max(axis=0))
        else:
            ranked = np.sort(own)
            valleys.append(ranked[..., :count].mean(axis=2))
            peaks.append(ranked[..., -count:].mean(axis=2))
    return np.asarray((_decibels(np.stack(peaks, 2)) - _decibels(np.stack(valleys, 2))).mean(1))


def _tonnetz(chroma: Floats) -> Floats:
    """Project chroma onto the circles of fifths, minor thirds and major thirds."""
    angles = np.pi * np.outer(np.arange(PITCH_CLASSES), [7 / 6, 3 / 2, 2 / 3])
    circles = np.stack([np.sin(angles), np.cos(angles)], axis=2) * np.array([[1], [1], [0.5]])
    return np.asarray(chroma @ circles.reshape(PITCH_CLASSES, -1))


def _onsets(mel_db: Floats, rate_hz: float, frame: Framing) -> Floats:
    """Count the rises in level that are the highest for 30 ms and stand out within 100 ms."""
    frames = mel_db.shape[1]
    rises = np.maximum(np.diff(mel_db, axis=1), 0).mean(axis=2)
    strength = np.pad(rises, ((0, 0), (1 + frame.size // (2 * frame.hop), 0)))[:, :frames]
    strength /= strength.max(axis=1, keepdims=True) + np.finfo(np.float64).tiny
    wait, reach = (int(span_s * rate_hz // frame.hop) for span_s in (0.03, 0.1))
    near = np.abs(np.subtract.outer(np.arange(frames), np.arange(frames))) <= reach
    peaks = strength >= strength @ (near / near.sum(axis=0)) + ONSET_RISE
    for back in range(1, wait + 1):
        peaks[:, back:] &= strength[:, back:] >= strength[:, :-back]
    for at in np.flatnonzero(peaks.any(axis=0)).tolist():
        peaks[:, at + 1 : at + 1 + wait] &= ~peaks[:, at, None]
    return np.asarray(peaks.sum(axis=1), np.float64)
