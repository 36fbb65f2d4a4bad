"""Services on the real database, vault and sandbox. Jobs run in this process, when a test says."""

import hashlib
import io
import time
from contextlib import contextmanager
from copy import deepcopy
from unittest.mock import patch

import pytest
from coverage import Coverage
from django.core.cache import caches
from django.db import connection
from django.test import Client

from analytics.sandbox import pipeline_job
from policies.privacy import mechanism
from repository.access import proposals
from repository.accounts import services as accounts
from repository.audit import triggers
from repository.checkouts.file_release import release_files
from repository.checkouts.selection import Selection
from repository.checkouts.services import create_checkout
from repository.jobs.models import Job
from repository.queries import measure_cache, measure_job, script_job
from repository.studies import recordings
from repository.worker.runner import run_job
from repository.workflows.import_upload import upload_zip
from repository.workflows.publish import publish as publish_study
from tests.repository.consenting import draft_of
from tests.samples import manifest, walk_csv, zipped


@pytest.fixture(autouse=True)
def uncounted():
    """Accounts have the same ids in every test, and the rate limit would add them up."""
    caches["requests"].clear()


@pytest.fixture
def work(db, monkeypatch):
    """Runs every job, also those that are meant for later."""
    monkeypatch.setattr(measure_cache, "_rounded_up", lambda began_at: began_at)

    def run_all():
        for _ in range(20):
            for job in Job.objects.order_by("pk"):
                run_job(job.pk)
                assert not Job.objects.filter(pk=job.pk, attempts=1).exists(), f"{job.kind} failed"
        assert not Job.objects.exists()

    return run_all


@pytest.fixture
def threads_db(transactional_db):
    """For tests that commit. Emptying the database afterwards needs the audit log unlocked."""
    yield
    triggers.remove(connection)


@pytest.fixture
def owner(db):
    return accounts.add_user("owner", affiliation="North University", email="owner@example.org")


@pytest.fixture
def moderator(db):
    return accounts.add_user("moderator", "verified", moderator=True, email="mod@example.org")


@pytest.fixture
def member(db):
    return accounts.add_user("member")


@pytest.fixture
def verified(db):
    return accounts.add_user(
        "verified", "verified", False, "South Institute", "DE", "v@example.org"
    )


@pytest.fixture
def api(db):
    def as_user(user):
        return Client(headers={"Authorization": f"Bearer {accounts.create_token(user)}"})

    return as_user


_measured, _covered = {}, set()


@contextmanager
def covered_once(name):
    """Pause coverage when the same set-up is repeated, since tracing doubles its time."""
    tracer = Coverage.current() if name in _covered else None
    _covered.add(name)
    if tracer:
        tracer.stop()
    try:
        yield
    finally:
        if tracer:
            tracer.start()


def measure_once(pipeline, recordings, subsets, spill_dir, kinds):
    """Most tests publish the same few walks, so the sandbox's answer for them is reused."""
    contents = [b"".join(chunks) for chunks in recordings]
    digests = tuple(hashlib.sha256(each).digest() for each in contents)
    key = pipeline.name, digests, tuple(subsets), frozenset(kinds), pipeline_job.TIMEOUT_S
    if key not in _measured:
        chunks = [[each] for each in contents]
        _measured[key] = pipeline_job.measure_subsets(pipeline, chunks, subsets, spill_dir, kinds)
    return deepcopy(_measured[key])


@pytest.fixture
def make_study(owner, work):
    def make(files=None, publish=True, **settings):
        files = files or {"P1/walk.csv": walk_csv(100), "P2/walk.csv": walk_csv(120)}
        archive = zipped({"study.toml": manifest(**settings)} | files)
        with covered_once(repr([*files, publish, settings])):
            study, _ = upload_zip(owner, io.BytesIO(archive))
            work()
            if publish:
                publish_study(owner, study.slug)
                with patch.object(measure_job, "measure_subsets", measure_once):
                    work()
        study.refresh_from_db()
        return study

    return make


@pytest.fixture
def approve(owner):
    def run(user, study):
        proposal = proposals.send_proposal(user, study.slug, "To study gait.")
        return proposals.answer_proposal(owner, proposal.pk, "approved")

    return run


@pytest.fixture
def check_out(work):
    """Every file of a new checkout, by name."""

    def run(user, *studies, **selection):
        slugs = [study.slug for study in studies]
        checkout = create_checkout(user, slugs, Selection(**selection), accept_terms=True)
        work()
        return {each.name: b"".join(each.chunks) for each in release_files(user, checkout.pk)}

    return run


@pytest.fixture
def browse(db):
    def as_user(user):
        client = Client()
        client.force_login(user)
        return client

    return as_user


@pytest.fixture
def published(make_study, owner, monkeypatch):
    """Publish a study and leave its measures uncomputed until a query needs them."""
    monkeypatch.setattr("repository.workflows.publish.queue_cache_build", lambda study: None)
    return lambda files, **settings: publish_study(owner, make_study(files, False, **settings).slug)


@pytest.fixture
def next_published(owner, work):
    return lambda *given, **terms: publish_study(
        owner, draft_of(given[0], work, *given[1:], **terms).slug
    )


@pytest.fixture
def slots(monkeypatch):
    """The padding of each slot is noted in place of being slept."""
    clock = {"skipped_s": 0.0}

    class Clock:
        @staticmethod
        def monotonic():
            return time.monotonic() + clock["skipped_s"]

        @staticmethod
        def sleep(seconds):
            clock["skipped_s"] += seconds

    monkeypatch.setattr(script_job, "time", Clock)
    monkeypatch.setattr(recordings, "time", Clock)
    return Clock


@pytest.fixture
def values(monkeypatch):
    """What reached the privacy mechanism, which no analyst sees."""
    seen, draw = [], mechanism.noisy_sums

    def noting(statistic, groups, epsilon):
        seen.append(sorted(groups[0].tolist()))
        return draw(statistic, groups, epsilon)

    monkeypatch.setattr(mechanism, "noisy_sums", noting)
    return seen
