"""Segments heart sounds: finds the loudest alternating S1, S2 sequence that fits the rhythm."""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from analytics.pipelines.heart.envelope import FRAME_HZ, Rhythm
from ingest.sample_rates import Floats

LOUDNESS_WEIGHT = 3.0  # of one standard deviation of the envelope, against the timing's log odds
SYSTOLE_SPREAD_S = 0.025
DIASTOLE_SPREAD = 0.15  # of its length, since it takes up nearly all of a change in rate
MIN_STRENGTH = 0.2
MIN_PROMINENCE = 1.3  # the fainter sound's envelope, over that between the sounds
MIN_BEAT_LEVEL = 0.25  # of the usual one
MAX_SYSTOLE_RATIO = 0.92  # systole over diastole. Beyond it, steps and beats cannot be told apart

SoundSequence = list[tuple[int, int]]  # each sound's frame, and 0 for S1 or 1 for S2


def segment_sounds(envelope: Floats, rhythm: Rhythm) -> SoundSequence:
    """Find the best sequence of S1 and S2. It is empty unless it resembles a heartbeat."""
    if rhythm.strength < MIN_STRENGTH:
        return []
    chain = _best_sequence(envelope, rhythm)
    return chain if _resembles_heartbeat(envelope, chain) else []


def audible_runs(envelope: Floats, chain: SoundSequence) -> list[SoundSequence]:
    """Split a sequence into audible runs, leaving out each beat that has neither sound."""
    level = [envelope[frame] for frame, _ in chain]
    floor = MIN_BEAT_LEVEL * np.percentile(level, 75) if chain else 0

    def heard(at: int) -> bool:
        first = at - chain[at][1]
        return bool(max(level[max(0, first) : first + 2]) > floor)

    return [[chain[at] for at in run] for kept, run in groupby(range(len(chain)), heard) if kept]


def _best_sequence(envelope: Floats, rhythm: Rhythm) -> SoundSequence:
    """Find the highest-scoring sequence of sounds by dynamic programming."""
    gains = LOUDNESS_WEIGHT * (envelope - envelope.mean()) / envelope.std()
    diastole_s = rhythm.period_s - rhythm.systole_s
    intervals = [
        _interval_costs(diastole_s, DIASTOLE_SPREAD * diastole_s),
        _interval_costs(rhythm.systole_s, SYSTOLE_SPREAD_S),
    ]
    lead = max(lags[-1] for lags, _ in intervals)
    best = np.zeros((2, lead + len(envelope)))  # a chain starts with any sound before the piece
    back = np.zeros((2, len(envelope)), int)
    step = min(lags[0] for lags, _ in intervals)  # frames that cannot depend on each other
    for first in range(0, len(envelope), step):
        frames = np.arange(first, min(first + step, len(envelope)))
        for sound, (lags, costs) in enumerate(intervals):
            options = best[1 - sound, lead + frames[:, None] - lags] - costs
            back[sound, frames] = frames - lags[options.argmax(axis=1)]
            best[sound, lead + frames] = options.max(axis=1) + gains[frames]
    last = best[:, -round(rhythm.period_s * FRAME_HZ) :]
    sound, frame = divmod(int(last.argmax()), last.shape[1])
    frame, chain = frame + len(envelope) - last.shape[1], []
    while frame >= 0:
        chain.append((frame, sound))
        frame, sound = int(back[sound, frame]), 1 - sound
    return chain[::-1]


def _interval_costs(usual_s: float, spread_s: float) -> tuple[NDArray[np.intp], Floats]:
    """Return the frames that may pass before a sound, and the cost of each."""
    shortest_s, longest_s = max(0.12, usual_s - 4 * spread_s), usual_s + 6 * spread_s
    lags = np.arange(round(shortest_s * FRAME_HZ), round(longest_s * FRAME_HZ) + 1)
    return lags, 0.5 * ((lags / FRAME_HZ - usual_s) / spread_s) ** 2


def _resembles_heartbeat(envelope: Floats, chain: SoundSequence) -> bool:
    """Check for two unevenly spaced sounds with quiet after each. Footsteps have a rhythm too."""
    frames = np.array([frame for frame, _ in chain])
    if len(frames) < 4:
        return False
    middles = (frames[1:] + frames[:-1]) // 2
    between = max(float(np.median(envelope[middles[first::2]])) for first in (0, 1))
    fainter = min(float(np.median(envelope[frames[first::2]])) for first in (0, 1))
    shorter, longer = sorted(float(np.median(np.diff(frames)[first::2])) for first in (0, 1))
    return fainter > MIN_PROMINENCE * between and shorter < MAX_SYSTOLE_RATIO * longer
