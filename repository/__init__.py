"""The server: the Django project, its Celery worker and the `earshare` command."""
