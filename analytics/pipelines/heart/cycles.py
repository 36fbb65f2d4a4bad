"""The default heart method: tracks cycles with no loudness threshold, and refuses other sounds."""

import numpy as np

from analytics.pipelines.heart.beats import S1, S2, Sound, analysis_of
from analytics.pipelines.heart.chain import chain_of, heard_runs
from analytics.pipelines.heart.envelope import FRAME_HZ, levelled_envelope, rhythm_of
from analytics.pipelines.heart.hearing import pieces_of
from analytics.pipelines.interface import Analysis
from ingest.recording import Recording
from ingest.timing import Floats


def analyze(recording: Recording) -> Analysis:
    runs = []
    for piece in pieces_of(recording):
        envelope = levelled_envelope(piece.values)
        for run in heard_runs(envelope, chain_of(envelope, rhythm_of(envelope))):
            runs.append([_locate_sound(envelope, piece.start_s, *each) for each in run])
    return analysis_of(runs)


def _locate_sound(envelope: Floats, start_s: float, frame: int, sound: int) -> Sound:
    """Time a sound at the centre of its energy, which is finer than a frame."""
    frames = np.arange(max(0, frame - 4), min(len(envelope), frame + 5))
    centre = np.average(frames, weights=envelope[frames] ** 2 + 1e-12)
    return start_s + float(centre) / FRAME_HZ, (S1, S2)[sound]
