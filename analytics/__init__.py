"""Pipelines, simulated signals, and the sandbox that runs code on recordings."""

import ingest  # noqa: F401 (it installs the table of moved names)
