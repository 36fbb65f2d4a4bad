"""The researcher's side: the API client, device drivers and the recorder."""

from ingest import moved_names

moved_names.install()
