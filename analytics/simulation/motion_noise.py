"""Simulates the noise of body motion in two ears, over a given heart sound."""

import numpy as np
from scipy import signal

from analytics.simulation.sensors import impact_sounds
from ingest.sample_rates import Floats


def add_motion_noise(
    rng: np.random.Generator,
    heart: Floats,
    rate_hz: float,
    louder_db: float,
    *,
    steady: bool = False,
) -> Floats:
    """Return two ears' sound. The first has `heart` as it is, under motion `louder_db` louder.

    The heart reaches both ears alike but for its size, and the motion takes a path of its own to
    each. `steady` makes it footsteps; otherwise it is knocks at random times.
    """
    times_s = np.arange(len(heart), dtype=np.float64) / rate_hz
    count = round(1.8 * times_s[-1])
    gaps_s = rng.normal(0.56, 0.02, count) if steady else rng.exponential(0.56, count)
    source = impact_sounds(times_s, np.cumsum(gaps_s), rng.lognormal(0, 0.3, count), 40, 0.04)
    source *= 1 + 0.3 * rng.normal(size=len(source))
    paths = rng.normal(0, 0.3, (2, round(0.006 * rate_hz)))
    paths[:, 0] = 1, rng.uniform(0.2, 0.5) * rng.choice([-1, 1])
    motion = np.column_stack([signal.lfilter(path, [1.0], source) for path in paths])
    motion *= 10 ** (louder_db / 20) * heart.std() / motion[:, 0].std()
    noise = rng.normal(0, 0.02 * heart.std(), motion.shape)
    return np.asarray(np.outer(heart, [1, rng.uniform(0.7, 1.3)]) + motion + noise)
