"""Reads sensor files of many formats into a `Recording`."""

from ingest import moved_names

moved_names.install()
