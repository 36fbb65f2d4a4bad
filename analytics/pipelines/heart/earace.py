"""Peaks of the Shannon-energy envelope above a fixed threshold: Cao et al., "EarAcE", section 4.1.

The paper does not say what its threshold is a share of, or how S1 is told from S2. Here the sound
and the envelope are scaled to their largest value in each piece, and S1 precedes the shorter gap.
"""

import numpy as np
from scipy import signal

from analytics.pipelines.heart.audio_input import audio_segments
from analytics.pipelines.heart.envelope import FRAME_HZ, shannon_envelope
from analytics.pipelines.heart.measures import analysis_of, label_by_spacing
from analytics.pipelines.interface import Analysis
from ingest.recording import Recording

THRESHOLD = 0.2
MIN_GAP_S = 0.15


def analyze(recording: Recording) -> Analysis:
    runs = []
    for piece in audio_segments(recording):
        envelope = shannon_envelope(piece.values / np.abs(piece.values).max())
        peaks, _ = signal.find_peaks(
            envelope, THRESHOLD * envelope.max(), distance=MIN_GAP_S * FRAME_HZ
        )
        runs.append(label_by_spacing((piece.start_s + peaks / FRAME_HZ).tolist()))
    return analysis_of(runs)
