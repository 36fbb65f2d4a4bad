"""Exports a `Recording` in the formats that other tools read."""
