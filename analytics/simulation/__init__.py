"""Simulated ear signals with known truth. It models the body and the sensor, not a detector."""

from analytics.simulation.walking import Simulated, simulate_walk

__all__ = ["Simulated", "simulate_walk"]
