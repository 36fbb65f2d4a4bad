"""Pipelines, simulated signals, and the sandbox that runs code on recordings."""

from ingest import moved_names

moved_names.install()
