"""Releases of recordings to third parties."""
