"""Services on the real database, vault and sandbox. Jobs run in this process, when a test says."""

import io

import pytest
from django.test import Client

from repository.accounts import services as accounts
from repository.jobs.models import Job
from repository.jobs.services import run_job
from repository.uploads import services as uploads
from tests.samples import manifest, walk_csv, zipped


@pytest.fixture
def work(db):
    def run_all():
        while job := Job.objects.order_by("pk").first():
            run_job(job.pk)
            assert not Job.objects.filter(pk=job.pk).exists(), f"{job.kind} failed"

    return run_all


@pytest.fixture
def owner(db):
    return accounts.add_user("owner")


@pytest.fixture
def member(db):
    return accounts.add_user("member")


@pytest.fixture
def verified(db):
    return accounts.add_user("verified", "verified")


@pytest.fixture
def api(db):
    def as_user(user):
        return Client(headers={"Authorization": f"Bearer {accounts.create_token(user)}"})

    return as_user


@pytest.fixture
def make_study(owner, work):
    def make(files=None, publish=True, **settings):
        files = files or {"P1/walk.csv": walk_csv(100), "P2/walk.csv": walk_csv(120)}
        archive = zipped({"study.toml": manifest(**settings)} | files)
        study, _ = uploads.upload_zip(owner, io.BytesIO(archive))
        work()
        if publish:
            uploads.publish(owner, study.slug)
            work()
        study.refresh_from_db()
        return study

    return make
