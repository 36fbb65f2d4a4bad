"""Who may have what: rules, redaction and differential privacy."""

from ingest import moved_names

moved_names.install()
