"""OESense's step counter: the peaks of the envelope of sound below 50 Hz in a sealed ear.

Ma, Ferlini and Mascolo, "OESense: Employing Occlusion Effect for In-ear Human Sensing", MobiSys
2021, section 3.4.1 and Algorithm 1. It counts every thud, and does not ask what made it.

Departures:
- The sound is first decimated to 400 Hz, which keeps all that the 50 Hz filter passes.
- The lower Hilbert envelope mirrors the upper one, so their peaks always pair within the paper's
  0.2 s. Only the upper one is computed.
- The paper names no filter. These are Butterworth filters of order 2, run both ways: steeper ones
  ring enough to make a peak before a step.
- Weak peaks are dropped before close ones, so that a ripple cannot displace the step after it.
- The paper counts each ear alone. This takes the channel that is loudest below 50 Hz.
- The threshold is relative, and would count the peaks of noise. Sound with no thuds is refused.
- Steps are grouped into bouts at pauses, for the cadence.
"""

import numpy as np
from scipy import fft, signal

from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.resampling import audio_stretches, require_stream
from analytics.pipelines.steps import walking_bouts
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

STEPS_BELOW_HZ = 50.0
ENVELOPE_BELOW_HZ = 5.0
MIN_INTERVAL_S = 0.3
MIN_PEAK = 0.3  # of the mean of all peaks

WORKING_RATE_HZ = 400.0
MIN_RATE_HZ = 2 * STEPS_BELOW_HZ
MIN_CONTRAST = 3.0  # of the envelope's 99th percentile to its 10th. Steady noise has about 2


def count_steps(recording: Recording) -> Analysis:
    audio = require_stream(recording, Kind.AUDIO, MIN_RATE_HZ)
    stretches = walking_bouts.require_stretches(
        audio_stretches(audio, WORKING_RATE_HZ, walking_bouts.MIN_STRETCH_S), "audio"
    )
    envelopes = [
        envelope(_loudest_channel(_low_pass(each.values, STEPS_BELOW_HZ))) for each in stretches
    ]
    quiet, loud = np.percentile(np.concatenate(envelopes), [10, 99])
    if loud <= MIN_CONTRAST * max(quiet, 1e-9):
        raise UnfitInput("no thuds stand out below 50 Hz: nobody walked, or the ear was not sealed")
    peaks = [signal.find_peaks(each)[0] for each in envelopes]
    heights = np.concatenate([each[rows] for each, rows in zip(envelopes, peaks, strict=True)])
    smallest = MIN_PEAK * heights.sum() / max(1, len(heights))
    groups_s = []
    for stretch, each, rows in zip(stretches, envelopes, peaks, strict=True):
        steps_s = _drop_close_peaks(stretch.times_s[rows[each[rows] >= smallest]])
        groups_s += [steps_s[group] for group in walking_bouts.split_at_pauses(steps_s)]
    return walking_bouts.analysis_of(groups_s)


def envelope(sound: Floats) -> Floats:
    """Compute the smoothed Hilbert envelope of one channel at the working rate."""
    analytic = signal.hilbert(sound - sound.mean(), fft.next_fast_len(len(sound)))
    return _low_pass(np.abs(analytic[: len(sound)]), ENVELOPE_BELOW_HZ)


def _low_pass(values: Floats, below_hz: float) -> Floats:
    sections = signal.butter(2, below_hz, fs=WORKING_RATE_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, values, axis=0))


def _loudest_channel(channels: Floats) -> Floats:
    return channels[:, int(channels.var(axis=0).argmax())]


def _drop_close_peaks(times_s: Floats) -> Floats:
    kept: list[float] = []
    for at_s in times_s.tolist():
        if not kept or at_s - kept[-1] >= MIN_INTERVAL_S:
            kept.append(at_s)
    return np.array(kept)
