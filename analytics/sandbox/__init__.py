"""Runs code on recordings in a confined child process. docs/server.md has the limits."""
