"""Röddiger et al. (EarComp 2019): seven steps from an ear's accelerometer or gyroscope to a rate.

Where the paper leaves room:
- Step 1's average of three samples trails. A centred one would leave almost nothing of a breath.
- Step 3's limit is on the length of the raw acceleration, gravity included, since after step 1
  not even running reaches it. Its "hard thresholding" clips each axis.
- Step 4's filter runs forwards and backwards, and step 7 looks only inside its band.

Departures:
- Any input is first brought to the paper's 50 Hz, so that three samples last as long as there.
- The paper gives a rate for each window. An episode's rate is their median.
- Windows that hold only the sensor's noise are left out, where the paper would give its peak.
"""

import numpy as np
from scipy import fft, interpolate, ndimage, signal

from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.resampling import motion_stretches, require_stream
from analytics.pipelines.respiration.events import MEASURED, MOTION, in_order, runs, span_of
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

RATE_HZ = 50.0
WINDOW_S = 20.0
HOP_S = 5.0
TREND_SAMPLES = 3
AVERAGE_S = 2.0
UPSAMPLED_HZ = 256.0
MOTION_LIMIT = 10.0  # m/s²
MOTION_SHARE = 0.03
CLIP_DEVIATIONS = 2.0
BAND_HZ = (0.1, 0.5)
BAND_ORDER = 4
TRIANGLE_S = 2.0

# Not the paper's.
MIN_RATE_HZ = 10.0
PADDED_SAMPLES = 1 << 16  # a line every 0.23 a minute
NOISE_BAND_HZ = (1.0, 4.0)
ABOVE_NOISE = 8.0  # the highest line over the usual one, which chance almost never reaches


def from_acc(recording: Recording) -> Analysis:
    return _analyze(recording, [Kind.ACC])


def from_gyro(recording: Recording) -> Analysis:
    """Estimate the rate from the gyroscope. Motion is still judged by the accelerometer."""
    return _analyze(recording, [Kind.ACC, Kind.GYRO])


def _analyze(recording: Recording, kinds: list[Kind]) -> Analysis:
    streams = [require_stream(recording, kind, MIN_RATE_HZ) for kind in kinds]
    size = round(WINDOW_S * RATE_HZ)
    rates: list[float] = []
    events: list[Span] = []
    windows = rejected = 0
    for stretch in motion_stretches(*streams, rate_hz=RATE_HZ, shortest_s=WINDOW_S - HOP_S):
        measured, moving = np.zeros((2, len(stretch.values)), bool)
        for first in range(0, len(stretch.values) - size + 1, round(HOP_S * RATE_HZ)):
            rows = slice(first, first + size)
            acc, chosen = stretch.values[rows, :3], stretch.values[rows, -3:]
            windows += 1
            if moves_too_much(acc):
                moving[rows] = True
                rejected += 1
            elif not _is_only_noise(chosen):
                measured[rows] = True
                rates.append(breaths_per_minute(chosen))
        for label, flags in (MEASURED, measured), (MOTION, moving & ~measured):
            events += [span_of(rows, stretch.start_s, RATE_HZ, label) for rows in runs(flags)]
    if not windows:
        raise UnfitInput(f"too short: this method needs {WINDOW_S:g} s or more without a gap")
    if rejected == windows:
        raise UnfitInput(
            f"too much motion: in every window, {MOTION_SHARE:.0%} or more of the acceleration"
            f" is above {MOTION_LIMIT:g} m/s²"
        )
    if not rates:
        raise UnfitInput("no breathing stands out from noise: the sensor may not be worn")
    measures = {"breaths_per_minute": float(np.median(rates)), "confidence": None}
    return Analysis(measures, in_order(events))


def breaths_per_minute(window: Floats) -> float:
    """Estimate the rate in one window of three axes at 50 Hz."""
    smooth = _triangle_filter(_band_pass(_clip(_upsample(_remove_trends(window)))))
    return 60 * _highest_peak_hz(_principal_components(smooth))


def _remove_trends(window: Floats) -> Floats:
    """Subtract the short moving average, and smooth the rest (step 1)."""
    trend = ndimage.uniform_filter1d(window, TREND_SAMPLES, axis=0, mode="nearest", origin=1)
    return np.asarray(ndimage.uniform_filter1d(window - trend, round(AVERAGE_S * RATE_HZ), axis=0))


def _upsample(window: Floats) -> Floats:
    """Upsample with a cubic spline (step 2)."""
    times_s = np.arange(len(window)) / RATE_HZ
    spline = interpolate.CubicSpline(times_s, window)
    return np.asarray(spline(np.arange(0, times_s[-1], 1 / UPSAMPLED_HZ)))


def moves_too_much(acc: Floats) -> bool:
    """Check whether too much of the window is above the motion limit (step 3, first part)."""
    return bool(np.mean(np.linalg.norm(acc, axis=1) > MOTION_LIMIT) >= MOTION_SHARE)


def _clip(window: Floats) -> Floats:
    """Clip each axis to two standard deviations (step 3, second part)."""
    mean, reach = window.mean(axis=0), CLIP_DEVIATIONS * window.std(axis=0)
    return np.asarray(np.clip(window, mean - reach, mean + reach))


def _band_pass(window: Floats) -> Floats:
    """Band-pass to the rates of breathing (step 4)."""
    sections = signal.butter(BAND_ORDER, BAND_HZ, "bandpass", fs=UPSAMPLED_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, window, axis=0, padlen=len(window) - 1))


def _triangle_filter(window: Floats) -> Floats:
    """Smooth with a triangular filter (step 5)."""
    weights = signal.windows.triang(round(TRIANGLE_S * UPSAMPLED_HZ) + 1)
    return np.asarray(signal.fftconvolve(window, weights[:, None] / weights.sum(), "same", axes=0))


def _principal_components(window: Floats) -> Floats:
    """Rotate to principal components (step 6)."""
    centred = window - window.mean(axis=0)
    return np.asarray(centred @ np.linalg.eigh(centred.T @ centred)[1])


def _highest_peak_hz(components: Floats) -> float:
    """Find the highest spectral peak in the band (step 7)."""
    frequencies_hz = fft.rfftfreq(PADDED_SAMPLES, 1 / UPSAMPLED_HZ)
    magnitudes = np.abs(fft.rfft(components, PADDED_SAMPLES, axis=0)).max(axis=1)
    band = (BAND_HZ[0] <= frequencies_hz) & (frequencies_hz <= BAND_HZ[1])
    return float(frequencies_hz[band][magnitudes[band].argmax()])


def _is_only_noise(window: Floats) -> bool:
    frequencies_hz, power = signal.periodogram(window, RATE_HZ, axis=0)
    breathing, noise = (
        power[(low_hz <= frequencies_hz) & (frequencies_hz <= high_hz)].sum(axis=1)
        for low_hz, high_hz in (BAND_HZ, NOISE_BAND_HZ)
    )
    return bool(breathing.max() <= ABOVE_NOISE * np.median(noise) + 1e-12)
