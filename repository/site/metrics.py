"""`GET /metrics` for Prometheus, and one log line and one count for each request."""

import hmac
import logging
import os
import time
from collections.abc import Callable, Iterator

from django.conf import settings
from django.contrib.auth.decorators import login_not_required
from django.db.models import Count, Min, Sum
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase
from django.utils import timezone
from django.views.decorators.http import require_safe
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from repository.jobs import services as jobs
from repository.jobs.models import Job
from repository.notices.models import Notice
from repository.studies.models import Participant, Study
from repository.uploads.models import SourceFile
from repository.vault.models import VaultObject

logger = logging.getLogger("repository.requests")

Handler = Callable[[HttpRequest], HttpResponseBase]
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
REQUESTS = Histogram(
    "earshare_request_seconds",
    "Time until the response began.",
    ["route", "method", "status"],
    buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30),
    registry=None,
)


def metrics_middleware(get_response: Handler) -> Handler:
    """Time and log each request by its route pattern, since its path can hold a secret."""

    def handle(request: HttpRequest) -> HttpResponseBase:
        began = time.monotonic()
        response = get_response(request)
        seconds = time.monotonic() - began
        route = f"/{request.resolver_match.route}" if request.resolver_match else "other"
        method = request.method if request.method in _METHODS else "other"
        REQUESTS.labels(route, method, response.status_code).observe(seconds)
        if not route.startswith(("/health", "/metrics")):
            facts = {"method": method, "route": route, "status": response.status_code}
            logger.info("request", extra={"facts": facts | {"ms": round(1000 * seconds)}})
        return response

    return handle


class _DatabaseCollector(Collector):
    """Gauges read from the database. They cover the workers, and every web server agrees."""

    def collect(self) -> Iterator[GaugeMetricFamily]:
        def by_queue(name: str, text: str, values: dict[str, float]) -> GaugeMetricFamily:
            family = GaugeMetricFamily(f"earshare_{name}", text, labels=["queue"])
            for queue, value in values.items():
                family.add_metric([queue], value)
            return family

        workers, now = jobs.workers_by_queue(), timezone.now()
        ready = {
            q: jobs.ready_jobs(q).aggregate(n=Count("pk"), at=Min("ready_at")) for q in workers
        }
        waits_s = {q: (now - (each["at"] or now)).total_seconds() for q, each in ready.items()}
        running = {q: Job.objects.filter(queue=q, running=True).count() for q in workers}
        yield by_queue("workers", "Workers that are alive.", dict(workers))
        yield by_queue(
            "jobs_ready", "Jobs waiting for a worker.", {q: v["n"] for q, v in ready.items()}
        )
        yield by_queue("jobs_running", "Jobs being run.", dict(running))
        yield by_queue("oldest_job_seconds", "How long the first ready job has waited.", waits_s)
        totals = {
            "jobs_failing": ("Jobs that have failed before.", Job.objects.filter(attempts__gt=1)),
            "damaged_objects": ("Objects found damaged.", VaultObject.objects.filter(damaged=True)),
            "unsent_mail": ("Notices not yet mailed.", Notice.objects.exclude(mail_due_at=None)),
            "studies": ("Published versions.", Study.objects.exclude(published_at=None)),
            "participants": ("Participants in all studies and drafts.", Participant.objects.all()),
        }
        for name, (text, rows) in totals.items():
            yield GaugeMetricFamily(f"earshare_{name}", text, rows.count())
        size = SourceFile.objects.aggregate(size=Sum("received", default=0))["size"]
        yield GaugeMetricFamily("earshare_uploaded_bytes", "Size of the stored originals.", size)


@login_not_required
@require_safe
def metrics(request: HttpRequest) -> HttpResponse:
    given, token = request.headers.get("Authorization", ""), settings.METRICS_TOKEN
    if not (token and hmac.compare_digest(given.encode(), f"Bearer {token}".encode())):
        raise Http404
    registry = CollectorRegistry()
    registry.register(_DatabaseCollector())
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(REQUESTS)
    return HttpResponse(generate_latest(registry), CONTENT_TYPE_LATEST)
