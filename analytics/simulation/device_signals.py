"""Signals for the simulated earbud and microphone: a two-minute walk, and then standing."""

import numpy as np

from analytics.simulation.walking import SimulatedWalk, simulate_walk, simulate_walk_audio
from ingest.sample_rates import Floats

_DURATION_S, _CADENCE_SPM = 120.0, 110.0
_STANDING_S = 2  # at the start of a simulated walk. Skipped, so that a short test has steps


def walking_motion(seed: int, rate_hz: float) -> Floats:
    """Return the walk's acceleration and rotation, as six columns."""
    streams = _walk(seed, rate_hz).recording.streams
    return np.hstack([stream.values for stream in streams])[round(_STANDING_S * rate_hz) :]


def walking_sound(seed: int, rate_hz: float) -> Floats:
    """Return the in-ear sound of the same steps as the motion with that seed."""
    audio = simulate_walk_audio(np.random.default_rng(seed), _walk(seed, 50), rate_hz)
    return audio.values[round(_STANDING_S * rate_hz) :]


def _walk(seed: int, rate_hz: float) -> SimulatedWalk:
    return simulate_walk(np.random.default_rng(seed), _DURATION_S, _CADENCE_SPM, rate_hz)
