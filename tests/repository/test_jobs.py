import logging
from datetime import timedelta

import pytest
from django.conf import settings
from django.utils import timezone

from repository.jobs import services
from repository.jobs.models import Job
from repository.logs import WithoutData
from repository.studies.models import Study
from repository.uploads import receiving
from repository.uploads.report import study_report
from repository.uploads.services import start_ingest
from repository.vault.models import VaultObject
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


def test_a_job_is_sent_on_commit_and_again_once_it_is_overdue(db, messages):
    assert messages(lambda: services.enqueue(services.Kind.PLAN_STUDY, 0)) == (0, 1)
    assert messages(services.sweep) == (0, 0)
    Job.objects.update(running=True, overdue_at=timezone.now() - timedelta(seconds=1))
    assert messages(services.sweep) == (0, 1)
    assert not Job.objects.get().running


def test_a_job_that_another_worker_has_is_left_alone(db):
    job = Job.objects.create(kind="plan_study", subject="0", running=True)
    services.run_job(job.pk)
    assert Job.objects.get().attempts == 0


def test_work_that_keeps_failing_ends_with_a_reason(make_study, owner):
    study = make_study(publish=False)
    known = list(VaultObject.objects.values_list("pk", flat=True))
    data = walk_csv().encode()
    receiving.receive_whole(owner, study.slug, "P3/walk.csv", len(data), [data])
    path_of(VaultObject.objects.exclude(pk__in=known).get()).write_bytes(b"damaged")
    start_ingest(owner, study.slug)
    for _ in range(2 + services.MOST_ATTEMPTS):
        services.run_job(Job.objects.get().pk)
    report = study_report(Study.objects.get())
    assert (report.status, len(report.episodes), Job.objects.exists()) == ("faulty", 2, False)
    assert report.problems[0].startswith("P3/walk.csv: the server could not read it")


def test_health_waits_for_a_worker(db, client):
    assert client.get("/health").status_code == 503
    services.report_alive("test")
    assert client.get("/health").status_code == 200


def test_a_logged_error_does_not_quote_data():
    secret = "MARK"
    try:
        float(secret)
    except ValueError as error:
        record = logging.makeLogRecord(
            {"msg": "failed", "exc_info": (ValueError, error, error.__traceback__)}
        )
    text = WithoutData().format(record)
    assert "ValueError" in text
    assert secret not in text
