"""Differentially private statistics. All noise comes from OpenDP."""
