"""Steps from in-ear audio: OESense's envelope, kept where the sound is that of a walk.

A footfall reaches a sealed ear as a loud thud, mostly below 50 Hz, at an even beat. The heart is
far quieter, and its two sounds make an uneven beat. Chewing keeps an even one, but the jaw also
squeezes the ear canal, which makes a slow swell of pressure, and food crunches above the thud's
band. At 100 Hz the crunch is gone, and the swell has to tell them apart alone.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, signal

from analytics.pipelines.interface import Analysis
from analytics.pipelines.resampling import Stretch, audio_stretches, require_stream
from analytics.pipelines.steps import walking_bouts
from analytics.pipelines.steps.oesense import MIN_RATE_HZ, WORKING_RATE_HZ, envelope
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

SWELL_HZ = (0.5, 5.0)
THUD_HZ = (8.0, 50.0)
CRUNCH_HZ = (80.0, 180.0)
MIN_THUD = 0.005  # of full scale
MIN_RISE = 0.5  # the share of a peak that stands above the sound beside it
MIN_PEAK = 0.3  # of the loudest within a step's time
AROUND_STEP_S = 1.0


def count_steps(recording: Recording) -> Analysis:
    audio = require_stream(recording, Kind.AUDIO, MIN_RATE_HZ)
    stretches = audio_stretches(audio, WORKING_RATE_HZ, walking_bouts.MIN_STRETCH_S)
    return walking_bouts.analysis_of(
        bout
        for each in walking_bouts.require_stretches(stretches, "audio")
        for bout in _bouts(each)
    )


def _bouts(audio: Stretch) -> Iterator[Floats]:
    sound = audio.values[:, _band(audio.values, THUD_HZ).var(axis=0).argmax()]
    thud = envelope(_band(sound, THUD_HZ))
    width = round(AROUND_STEP_S * audio.rate_hz)
    peaks, shapes = signal.find_peaks(
        thud,
        height=MIN_PEAK * ndimage.maximum_filter1d(thud, width),
        prominence=0,
        distance=walking_bouts.MIN_STEP_S * audio.rate_hz,
        wlen=width,
    )
    rises = shapes["prominences"]
    swell = ndimage.maximum_filter1d(np.abs(_band(sound, SWELL_HZ)), width)
    crunch = envelope(_band(sound, CRUNCH_HZ))
    # Only what comes and goes with the thud, so that music and speech do not hide a walk.
    crunch -= ndimage.median_filter(crunch, width)
    steplike = (
        (rises >= np.maximum(MIN_THUD, MIN_RISE * thud[peaks]))
        & (swell[peaks] < 2 * thud[peaks])
        & (crunch[peaks] < rises)
    )
    return walking_bouts.steady_bouts(
        audio.times_s[peaks],
        rises,
        steplike,
        lambda times_s, _: walking_bouts.even_beat(times_s, lag=1),
    )


def _band(sound: Floats, band_hz: tuple[float, float]) -> Floats:
    sections = signal.butter(4, band_hz, "band", fs=WORKING_RATE_HZ, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, sound, axis=0))
