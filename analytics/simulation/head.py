"""Simulates a head that turns, leans and clenches its jaw at given times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.simulation.sensors import imu
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import DEGREE

CLENCH_DEGREES, CLENCH_S = 1.5, 2.0  # how far the jaw tips the earbud is an assumption

Change = tuple[float, float]  # when, and by how many degrees


def simulate_head(
    rng: np.random.Generator,
    duration_s: float,
    turns: Sequence[Change] = (),
    leans: Sequence[Change] = (),
    clenches_s: Sequence[float] = (),
    rate_hz: float = 50.0,
    ears: int = 1,
) -> Recording:
    times_s = np.arange(round(duration_s * rate_hz), dtype=np.float64) / rate_hz

    def angle(changes: Sequence[Change], takes_s: float) -> Floats:
        total = np.zeros(len(times_s))
        for at_s, degrees in changes:
            total += degrees * np.sin(np.clip((times_s - at_s) / takes_s, 0, 1) * np.pi / 2) ** 2
        return total * DEGREE

    bites = [
        (at_s + s, way * CLENCH_DEGREES)
        for at_s in clenches_s
        for s, way in ((0, 1), (CLENCH_S, -1))
    ]
    head = np.column_stack([angle(bites, 0.4), angle(leans, 1.5), angle(turns, 0.8)])
    sides = ("left", "right") if ears == 2 else ("",)
    streams = (
        replace(stream, side=side)
        for side in sides
        for stream in imu(rng, rate_hz, np.zeros_like(head), head)
    )
    return Recording(tuple(streams))
