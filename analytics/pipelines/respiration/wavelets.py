"""Wavelet analysis of breathing: each rate's contrast over time, and the best path through it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ingest.sample_rates import Floats

FRAME_HZ = 2.0
PER_OCTAVE = 12
RATES_HZ = 2.25 / 60 * 2 ** (np.arange(56) / PER_OCTAVE)  # up to 54 a minute
FLANK = 7  # rows, or half as fast again: midway between a rhythm and its second harmonic
BANDWIDTH = 0.12  # of the rate: about as much as breaths differ from one to the next
POOLED_BREATHS = 4.0
POOLED_S = 30.0  # at least
FLANK_POOL_FACTOR = 3  # the flanks are also pooled for this many times as long
PEAK = 2.0  # a contrast that noise seldom keeps up
NOISE_ABOVE_HZ = 0.25
NOISE_QUANTILE = 0.3  # low enough to pass under breathing and its harmonics
HARMONICS = (2, 3)
HARMONIC_SUPPORT = 0.3
WEIGHTS = (RATES_HZ / 0.25) ** 0.25  # a slow peak has fewer cycles, so is more often chance
OCTAVE_COST = 40.0  # of a change of rate, in seconds times the logarithm of contrast
SILENCE = 1e-12  # a power below that of any sensor's noise

Indices = NDArray[np.intp]
Coefficients = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Scalogram:
    """The wavelet coefficients and their contrasts, by rate, frame and axis."""

    waves: Coefficients  # in units of the background
    contrasts: Floats  # power, over that of the rates on either side

    @property
    def contrast(self) -> Floats:
        """The contrast by rate and frame, in whichever sensor shows it better."""
        by_sensor = self.contrasts.reshape(*self.contrasts.shape[:2], -1, 3).mean(axis=3)
        return np.asarray(by_sensor.max(axis=2))


def compute_scalogram(speeds: Floats, rate_hz: float) -> Scalogram:
    """Compute how far each rate's power stands out from the rates on either side.

    Drift and noise slope evenly across rates, so the two flanks predict them and not a peak.
    """
    centres_hz = RATES_HZ[0] * 2 ** (np.arange(-FLANK, len(RATES_HZ) + FLANK) / PER_OCTAVE)
    waves = _wavelets(speeds, rate_hz, centres_hz)
    waves = np.concatenate(
        [_principal_axes(sensor) for sensor in np.split(waves, waves.shape[2] // 3, axis=2)], axis=2
    )
    power = np.abs(waves) ** 2
    floors = _sensor_noise(power, centres_hz)[FLANK:-FLANK]
    contrasts, backgrounds = [], []
    for row, centre_hz in enumerate(RATES_HZ):
        frames = round(max(POOLED_S, POOLED_BREATHS / centre_hz) * FRAME_HZ)
        three = power[row : row + 2 * FLANK + 1 : FLANK]
        below, own, above = _moving_mean(three, frames) + SILENCE
        # A lull in the flanks is chance, and must not make a peak of what lies between them.
        lasting = _moving_mean(three[::2], FLANK_POOL_FACTOR * frames).prod(axis=0)
        backgrounds.append(np.maximum(np.sqrt(np.maximum(below * above, lasting)), floors[row]))
        contrasts.append(own / backgrounds[-1])
    return Scalogram(waves[FLANK:-FLANK] / np.sqrt(backgrounds), np.array(contrasts))


def track_ridge(contrast: Floats) -> Indices:
    """Return each frame's rate row: the path with most evidence for least change (Viterbi)."""
    evidence = _fundamental_evidence(contrast) * WEIGHTS[:, None] / FRAME_HZ
    rows = np.arange(len(evidence))
    costs = OCTAVE_COST / PER_OCTAVE * np.abs(rows[:, None] - rows)
    best, origins = np.zeros(len(rows)), []
    for column in evidence.T:
        options = best - costs
        origins.append(options.argmax(axis=1))
        best = options[rows, origins[-1]] + column
    path = [best.argmax()]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return np.array(path[::-1])


def rates_along(rhythms: Scalogram, path: Indices) -> Floats:
    """Return the rate in Hz along a path, from the change of phase, which is finer than a row."""
    frames = np.arange(len(path) - 1)
    turns = rhythms.waves[path[:-1], frames + 1] * rhythms.waves[path[:-1], frames].conj()
    turn = (turns * rhythms.contrasts[path[:-1], frames]).sum(axis=1)
    return np.asarray(np.angle(np.append(turn, turn[-1])) * FRAME_HZ / (2 * np.pi))


def _wavelets(values: Floats, rate_hz: float, centres_hz: Floats) -> Coefficients:
    """Compute the Morlet wavelet transform, by rate, frame and axis."""
    step = round(rate_hz / FRAME_HZ)
    frames = -(-len(values) // step)
    reach_s = 3 / (2 * np.pi * BANDWIDTH * centres_hz[0])
    padded = fft.next_fast_len(frames + round(reach_s * FRAME_HZ))
    # Complex samples at the frame rate hold every frequency below it, so the rest is dropped.
    spectrum = fft.rfft(values, padded * step, axis=0)[:padded] / step
    offsets = np.arange(padded) * FRAME_HZ / padded / centres_hz[:, None] - 1
    gains = np.exp(-0.5 * (offsets / BANDWIDTH) ** 2)
    return np.asarray(fft.ifft(gains[:, :, None] * spectrum, axis=1)[:, :frames])


def _principal_axes(waves: Coefficients) -> Coefficients:
    """Rotate to principal axes, which separate breathing from drift at any sensor angle."""
    flat = waves.reshape(-1, 3)
    return np.asarray(waves @ np.linalg.eigh((flat.conj().T @ flat).real)[1])


def _sensor_noise(power: Floats, centres_hz: Floats) -> Floats:
    """Estimate white noise by rate and axis from the faster rates, where 15 s has many cycles."""
    # A wavelet's band widens with its rate. The accelerometer's three axes are also differences.
    slopes = centres_hz[:, None] ** np.where(np.arange(power.shape[2]) < 3, 3, 1)
    levels = (power.mean(axis=1) / slopes)[centres_hz >= NOISE_ABOVE_HZ]
    return np.asarray(slopes * np.quantile(levels, NOISE_QUANTILE, axis=0))


def _moving_mean(power: Floats, frames: int) -> Floats:
    mean = ndimage.uniform_filter1d(power, frames | 1, axis=1, mode="reflect")
    return np.asarray(np.maximum(mean, 0))


def _fundamental_evidence(contrast: Floats) -> Floats:
    """Score peaks as fundamentals: up for peaks at multiples, down for being a multiple."""
    evidence = np.log(np.maximum(contrast, 1))
    peaks = np.log(np.maximum(contrast / PEAK, 1))
    # Widened, or the path would slip onto a harmonic's shoulder.
    wide = ndimage.maximum_filter1d(peaks, 5, axis=0)
    for harmonic in HARMONICS:
        shift = round(PER_OCTAVE * np.log2(harmonic))
        evidence[:-shift] += HARMONIC_SUPPORT * np.minimum(peaks[:-shift], peaks[shift:])
        both = np.minimum(wide[:-shift], peaks[shift:])
        # Chance makes faint peaks, which cost little. A clear one rules its multiples out.
        evidence[shift:] -= both + both**2 / 2
    return np.asarray(evidence)
