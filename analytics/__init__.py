"""Pipelines, simulated signals, and the sandbox that runs code on recordings."""
