"""Health checks for load balancers and monitoring."""

from collections.abc import Callable

from django.conf import settings
from django.contrib.auth.decorators import login_not_required
from django.core.files.storage import default_storage
from django.db import DatabaseError
from django.http import HttpRequest, JsonResponse
from django.views.decorators.http import require_safe

from repository.errors import Unavailable
from repository.jobs.services import worker_is_alive
from repository.vault.master_key import current_key, is_restoring


@login_not_required
@require_safe
def live(request: HttpRequest) -> JsonResponse:
    """Report that the process responds. A restart would fix nothing else, so check no more."""
    return JsonResponse({"live": True})


@login_not_required
@require_safe
def health(request: HttpRequest, *, workers: bool) -> JsonResponse:
    """Report whether this server is ready or, with `workers`, the whole installation."""
    parts = {
        "database": _passes(lambda: bool(current_key()) and not is_restoring()),
        "storage": _passes(lambda: default_storage.exists("probes/absent") is False),
    }
    if workers:
        parts["worker"] = _passes(worker_is_alive)
    ready = all(parts.values()) and not settings.INSTALLATION.starting_marker.exists()
    response = JsonResponse({"ready": ready, **parts}, status=200 if ready else 503)
    # Not being ready is an answer, not an error, so Django need not log it.
    response._has_been_logged = True  # type: ignore[attr-defined]
    return response


def _passes(check: Callable[[], bool]) -> bool:
    try:
        return check()
    except (DatabaseError, OSError, Unavailable):
        return False
