"""`GET /health`: 200 when the web server, the database and a worker are all ready."""

from django.conf import settings
from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, JsonResponse
from django.views.decorators.http import require_safe

from repository.jobs.services import worker_is_alive


@login_not_required
@require_safe
def health(request: HttpRequest) -> JsonResponse:
    worker = worker_is_alive()
    ready = worker and not settings.INSTALLATION.starting_mark.exists()
    response = JsonResponse({"ready": ready, "worker": worker}, status=200 if ready else 503)
    # Not being ready yet is an answer and no fault, so Django need not log it.
    response._has_been_logged = True  # type: ignore[attr-defined]
    return response
