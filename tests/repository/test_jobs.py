import errno
import json
import logging
from datetime import timedelta

import pytest
from django.conf import settings
from django.utils import timezone

from analytics.pipelines.steps import PIPELINE as STEPS
from repository.jobs import services
from repository.jobs.models import Job
from repository.logs import JsonFormatter, RedactingFormatter
from repository.queries.measure_cache import read_cache
from repository.queries.measure_job import cache_name
from repository.queries.models import StoredMeasures
from repository.studies.models import Study
from repository.uploads import chunks
from repository.uploads.ingest_report import study_report
from repository.uploads.services import start_ingest
from repository.vault.disk_storage import DurableStorage
from repository.vault.models import VaultObject
from repository.worker.runner import MAX_ATTEMPTS, record_heartbeat, run_job, run_next
from repository.workflows.publish import publish
from tests.repository.test_vault import path_of
from tests.samples import walk_csv


@pytest.fixture
def messages(django_capture_on_commit_callbacks):
    """Runs an action, and counts the messages that reach the broker before and after commit."""

    def count():
        return len(list(settings.INSTALLATION.broker.glob("*.msg")))

    def run(action):
        before = count()
        with django_capture_on_commit_callbacks(execute=True):
            action()
            early = count() - before
        return early, count() - before

    return run


def test_a_job_rings_on_commit_and_is_freed_once_its_worker_is_overdue(db, messages):
    assert messages(lambda: services.enqueue(services.JobKind.PLAN_STUDY, 0)) == (0, 1)
    for seconds, freed in ((9, False), (-1, True)):
        Job.objects.update(running=True, overdue_at=timezone.now() + timedelta(seconds=seconds))
        services.requeue_lost_jobs()
        assert services.ready_jobs("ingest").exists() == freed
    assert [run_next(queue) for queue in ("release", "ingest", "ingest")] == [
        False,
        True,
        False,
    ]


def test_a_job_for_later_waits_for_its_time(db):
    services.enqueue(services.JobKind.PURGE, 0, not_before=timezone.now() + timedelta(seconds=9))
    assert not run_next("release")


@pytest.mark.slow
def test_an_outage_uses_up_no_attempt(make_study, owner, monkeypatch, work):
    def away(*_):
        raise OSError(errno.EIO, "Input/output error")

    study = make_study({"P1/walk.csv": walk_csv()}, publish=False)
    publish(owner, study.slug)
    with monkeypatch.context() as broken:
        broken.setattr(DurableStorage, "open", away)
        for _ in range(2 * MAX_ATTEMPTS):
            for job in Job.objects.all():
                run_job(job.pk)
    assert not StoredMeasures.objects.exists()
    work()
    assert all(
        rows[""]["steps"] > 5
        for rows in read_cache(study, cache_name(STEPS, Study.objects.get())).values()
    )


def test_a_job_that_another_worker_has_is_left_alone(db):
    job = Job.objects.create(kind="plan_study", subject="0", running=True)
    run_job(job.pk)
    assert Job.objects.get().attempts == 0


def test_work_that_keeps_failing_ends_with_a_reason(make_study, owner):
    study = make_study(publish=False)
    known = list(VaultObject.objects.values_list("pk", flat=True))
    data = walk_csv().encode()
    chunks.receive_file(owner, study.slug, "P3/walk.csv", len(data), [data])
    path_of(VaultObject.objects.exclude(pk__in=known).get()).write_bytes(b"damaged")
    start_ingest(owner, study.slug)
    for _ in range(2 + MAX_ATTEMPTS):
        run_job(Job.objects.get().pk)
    report = study_report(Study.objects.get())
    assert (report.status, len(report.episodes), Job.objects.exists()) == ("faulty", 2, False)
    assert report.problems[0].startswith("P3/walk.csv: the server could not read it")


def test_health_waits_for_a_worker(db, client):
    assert client.get("/health").status_code == 503
    record_heartbeat("one", ["ingest", "release"])
    assert [client.get(f"/health{end}").status_code for end in ("", "/ready", "/live")] == [
        503,
        200,
        200,
    ]
    record_heartbeat("other", ["analytics"])
    assert client.get("/health").status_code == 200


def test_a_logged_error_does_not_quote_data():
    secret = "MARK"
    try:
        float(secret)
    except ValueError as error:
        record = logging.makeLogRecord(
            {"msg": "failed", "exc_info": (ValueError, error, error.__traceback__)}
        )
    for text in (
        json.loads(JsonFormatter().format(record))["exception"],
        RedactingFormatter().format(record),
    ):
        assert "ValueError" in text
        assert secret not in text
