"""The names of the job queues. This module can be imported before Django is set up."""

QUEUES = ("ingest", "release", "analytics")
