"""The names of the job queues. It can be imported before Django is set up."""

QUEUES = ("ingest", "release", "analytics")
