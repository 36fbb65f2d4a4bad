"""Simulated ear signals with known truth. It models the body and the sensor, not a detector."""

from analytics.simulation.walking import SimulatedWalk, simulate_walk

__all__ = ["SimulatedWalk", "simulate_walk"]
