"""The job queue. Jobs are stored in the database; Celery messages only wake the workers."""
