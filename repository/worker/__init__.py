"""The Celery worker, which runs queued jobs and periodic cleanup."""
