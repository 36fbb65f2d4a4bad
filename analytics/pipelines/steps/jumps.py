"""STEAR's jump analysis: an accelerometer reads zero in the air, and that time gives the height.

Prakash, Yang, Wei and Roy Choudhury, "STEAR: Robust Step Counting from Earables", EarComp 2019,
sections 3 and 4.

Departures:
- The paper's threshold is only said to be a little above zero. This one is ours.
- A flight must be longer than a runner's, and end in a landing.
- The paper adds the height of the heel at take-off, which a recording does not hold. The height
  here is the rise after the toes leave the ground.
"""

from collections.abc import Sequence

import numpy as np

from analytics.pipelines.interface import Measures
from ingest.recording import Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import GRAVITY

AIRBORNE_BELOW = 0.3 * GRAVITY
MIN_FLIGHT_S = 0.25  # a jump of 8 cm
MAX_FLIGHT_S = 1.0  # one of 1.2 m
MIN_LANDING_ACC = 2 * GRAVITY
LANDING_S = 0.25


def find_flights(times_s: Floats, acc: Floats) -> list[Span]:
    magnitude = np.linalg.norm(acc, axis=1)
    airborne = magnitude < AIRBORNE_BELOW
    edges = np.flatnonzero(np.diff(airborne))[int(airborne[0]) :] + 1
    flights = []
    for first, end in zip(edges[::2], edges[1::2], strict=False):
        flight = Span(float(times_s[first]), float(times_s[end]), "jump")
        landing = magnitude[end : np.searchsorted(times_s, flight.end_s + LANDING_S)]
        lasts = MIN_FLIGHT_S <= flight.end_s - flight.start_s <= MAX_FLIGHT_S
        if lasts and landing.max() >= MIN_LANDING_ACC:
            flights.append(flight)
    return flights


def measures_of(flights: Sequence[Span]) -> Measures:
    heights_m = [GRAVITY * (flight.end_s - flight.start_s) ** 2 / 8 for flight in flights]
    return {
        "jumps": len(flights),
        "jump_height_m": sum(heights_m) / len(heights_m) if flights else None,
    }
