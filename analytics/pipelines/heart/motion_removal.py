"""Removes body motion from heart sounds, using the fact that it reaches the two ears differently.

After Cao et al., "EarAcE", section 3.4: estimate the period, demix, then filter adaptively with the
demixed interference as the reference. Two departures:
- It demixes by the waveform's correlation one period later, which real beats vary too much for.
  Here the candidates are the mixes that cancel one source, and the period decides between them.
- Its filter is an LMS. This one is fitted by least squares to each few seconds.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analytics.pipelines.heart.envelope import RATE_HZ, estimate_rhythm, normalized_envelope
from analytics.pipelines.heart.s1_s2_segmentation import segment_sounds
from ingest.sample_rates import Floats

TAPS = 33
BLOCK_S = 8.0
_FRAME = 50
_ANGLES = np.linspace(0, np.pi, 720, endpoint=False)


def remove_motion(ears: Floats) -> Floats:
    """Return the first ear's heart sounds, from two columns in the heart's band at `RATE_HZ`."""
    cleaned = [_cancel(ears[:, 0], ears @ mix) for mix in _cancelling_mixes(ears)]
    return max([ears[:, 0], *cleaned], key=_heartbeat_score)


def _cancelling_mixes(ears: Floats) -> list[Floats]:
    """Find mixes of the ears that cancel a source: they are nearly silent when it sounds alone."""
    frames = ears[: len(ears) // _FRAME * _FRAME].reshape(-1, _FRAME, 2)
    mixes = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    powers = np.einsum("ai,fij,aj->af", mixes, frames.swapaxes(1, 2) @ frames, mixes, optimize=True)
    level = np.log(np.maximum(powers, 0) + 1e-9 * powers.mean() + 1e-300).mean(axis=1)
    dips = np.flatnonzero((level < np.roll(level, 1)) & (level <= np.roll(level, -1)))
    return list(mixes[dips[np.argsort(level[dips])[:3]]])


def _cancel(sound: Floats, reference: Floats) -> Floats:
    delayed = sliding_window_view(np.pad(reference, TAPS // 2), TAPS)
    residual = sound.copy()
    for rows in np.array_split(
        np.arange(len(sound)), max(1, len(sound) // round(BLOCK_S * RATE_HZ))
    ):
        block = delayed[rows]
        gram = block.T @ block
        ridge = (1e-6 * np.trace(gram) / TAPS + 1e-300) * np.eye(TAPS)
        residual[rows] -= block @ np.linalg.solve(gram + ridge, block.T @ sound[rows])
    return residual


def _heartbeat_score(sound: Floats) -> float:
    rhythm = estimate_rhythm(envelope := normalized_envelope(sound))
    return bool(segment_sounds(envelope, rhythm)) + rhythm.strength
