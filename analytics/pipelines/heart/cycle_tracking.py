"""The default heart method: tracks cycles with no loudness threshold, and refuses other sounds."""

import numpy as np

from analytics.pipelines.heart.audio_input import audio_segments
from analytics.pipelines.heart.envelope import FRAME_HZ, estimate_rhythm, normalized_envelope
from analytics.pipelines.heart.measures import S1, S2, Sound, analysis_of
from analytics.pipelines.heart.s1_s2_segmentation import audible_runs, segment_sounds
from analytics.pipelines.interface import Analysis
from ingest.recording import Recording
from ingest.sample_rates import Floats


def analyze(recording: Recording) -> Analysis:
    runs = []
    for piece in audio_segments(recording):
        envelope = normalized_envelope(piece.values)
        for run in audible_runs(envelope, segment_sounds(envelope, estimate_rhythm(envelope))):
            runs.append([_locate_sound(envelope, piece.start_s, *each) for each in run])
    return analysis_of(runs)


def _locate_sound(envelope: Floats, start_s: float, frame: int, sound: int) -> Sound:
    """Time a sound at the centre of its energy, which is finer than a frame."""
    frames = np.arange(max(0, frame - 4), min(len(envelope), frame + 5))
    centre = np.average(frames, weights=envelope[frames] ** 2 + 1e-12)
    return start_s + float(centre) / FRAME_HZ, (S1, S2)[sound]
