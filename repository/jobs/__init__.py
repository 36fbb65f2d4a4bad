"""Background work. The database is its record; Celery only carries reminders."""
