"""Runs code on recordings in a confined child process. docs/security.md has the limits."""
