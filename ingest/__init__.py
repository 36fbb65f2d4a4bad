"""Files in, `Recording` out."""

from ingest import moved_names

moved_names.install()
