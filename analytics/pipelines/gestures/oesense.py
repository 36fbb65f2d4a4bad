"""OESense's face taps: peaks of the envelope below 50 Hz, classified by logistic regression.

Ma, Ferlini and Mascolo, "OESense: Employing Occlusion Effect for In-ear Human Sensing",
MobiSys 2021, section 3.4.3 and Algorithm 1. Its models are personal, and have no null class.

Departures:
- Audio is decimated first, which loses nothing below 50 Hz.
- The two Hilbert envelopes mirror each other, so their peaks always align and one is enough.
- Taps are found once, in the mean of the ears' envelopes, so that the ears' features line up.
- Of two peaks that are too close, the higher stays. The paper keeps the earlier.
- A peak must also reach 0.3 of the faint taps in training. The paper's threshold is relative to
  the recording's own peaks, so it finds taps in any noise.
"""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from analytics.learning.classifiers import ClassIndices, fit_logistic, predict_probabilities
from analytics.learning.model import Model
from analytics.pipelines.audio_features import FEATURE_RATE_HZ, oesense_features
from analytics.pipelines.gestures.audio_input import label_at, read_ears, training_recordings
from analytics.pipelines.gestures.measures import count_gestures
from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.labels import true_events
from analytics.pipelines.resampling import Stretch
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats

LOW_PASS_HZ = 50.0
ENVELOPE_HZ = 5.0
MIN_INTERVAL_S = 0.3
MIN_PEAK_RATIO = 0.3
BEFORE_S, AFTER_S = 0.15, 0.25
FAINT_PERCENTILE = 10
MIN_RATE_HZ = 2 * LOW_PASS_HZ


def train(recordings: Sequence[Recording]) -> Model:
    windows, heights, labels = [], [], []
    for recording, _ in training_recordings(recordings, MIN_RATE_HZ):
        events = true_events(recording)
        for stretch in read_ears(recording, MIN_RATE_HZ, FEATURE_RATE_HZ):
            for time_s, height, window in zip(*_taps(stretch, 0), strict=True):
                if label := label_at(events, time_s):
                    windows.append(window)
                    heights.append(height)
                    labels.append(label)
    classes, answers = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise UnfitInput("this method needs audible, labelled taps of two kinds or more")
    least_peak = MIN_PEAK_RATIO * float(np.percentile(heights, FAINT_PERCENTILE))
    return Model(
        tuple(map(str, classes)),
        fit_logistic(_features(np.array(windows)), answers),
        {"ears": windows[0].shape[1], "least_peak": least_peak},
    )


def apply(recording: Recording, model: Model) -> Analysis:
    stretches, events = read_ears(recording, MIN_RATE_HZ, FEATURE_RATE_HZ, model), []
    for stretch in stretches:
        times_s, _, windows = _taps(stretch, model.settings["least_peak"])
        if len(times_s):
            numbers = predict_probabilities(model.arrays, _features(windows)).argmax(axis=1)
            events += [
                Span(time_s - BEFORE_S, time_s + AFTER_S, model.classes[number])
                for time_s, number in zip(times_s.tolist(), numbers, strict=True)
            ]
    return count_gestures(events, sum(stretch.duration_s for stretch in stretches))


def _taps(stretch: Stretch, least_peak: float) -> tuple[Floats, Floats, Floats]:
    """Return the time and height of each peak, and the samples around it."""
    sound = _low_passed(stretch.values - stretch.values.mean(axis=0), LOW_PASS_HZ)
    envelope = _low_passed(np.abs(signal.hilbert(sound, axis=0)).mean(axis=1), ENVELOPE_HZ)
    around = np.arange(-round(BEFORE_S * FEATURE_RATE_HZ), round(AFTER_S * FEATURE_RATE_HZ))
    peaks = _peaks(envelope, least_peak)
    peaks = peaks[(peaks + around[0] >= 0) & (peaks + around[-1] < len(sound))]
    return stretch.times_s[peaks], envelope[peaks], sound[peaks[:, None] + around]


def _low_passed(values: Floats, cutoff_hz: float) -> Floats:
    sections = signal.butter(4, cutoff_hz, fs=FEATURE_RATE_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, values, axis=0))


def _peaks(envelope: Floats, least_peak: float) -> ClassIndices:
    heights = envelope[signal.find_peaks(envelope)[0]]
    least = max(least_peak, MIN_PEAK_RATIO * heights.sum() / max(1, len(heights)))
    peaks = signal.find_peaks(envelope, least, distance=MIN_INTERVAL_S * FEATURE_RATE_HZ)[0]
    return np.asarray(peaks, np.intp)


def _features(windows: Floats) -> Floats:
    return np.hstack([oesense_features(ear, FEATURE_RATE_HZ) for ear in windows.transpose(2, 0, 1)])
