import io
import secrets
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from hashlib import sha256

import pytest
from django.conf import settings
from django.core.files.storage import default_storage
from django.db import connection, transaction
from django.utils import timezone

from analytics.pipelines.registry import PIPELINES
from ingest.errors import InputError, LimitExceeded
from repository import environment
from repository.accounts.services import set_quota
from repository.checkouts.models import Checkout, ReleasedFile
from repository.errors import Conflict
from repository.jobs.models import Job
from repository.operations import key_rotation, row_batches
from repository.operations.backup import open_storage
from repository.operations.integrity_check import verify
from repository.operations.production_checks import refuse_other_register
from repository.queries import measure_job
from repository.uploads import chunks
from repository.uploads.models import SourceFile
from repository.uploads.originals import content_of
from repository.vault import master_key, objects, replay_log
from repository.vault.keys import create_key
from repository.vault.models import Ring, VaultObject
from repository.worker import cleanup
from repository.worker.runner import run_job
from repository.workflows.import_upload import upload_zip
from repository.workflows.publish import publish
from tests.samples import manifest, walk_csv, zipped

pytestmark = pytest.mark.slow


@pytest.fixture
def use_keys(monkeypatch):
    def use(*keys):
        monkeypatch.setenv("EARSHARE_MASTER_KEY", " ".join(key.hex() for key in keys))
        master_key.reload_keys()

    yield use
    monkeypatch.undo()
    master_key.reload_keys()


def test_a_rotation_can_be_interrupted_after_any_batch(
    make_study, member, check_out, use_keys, monkeypatch
):
    def interrupt(_, done, total):
        if done == stop_after:
            raise KeyboardInterrupt

    study = make_study()
    names, (old,), new = (
        set(check_out(member, study)),
        master_key.master_keys(),
        secrets.token_bytes(32),
    )
    monkeypatch.setattr(row_batches, "BATCH_ROWS", 1)
    with pytest.raises(InputError, match="holds one key"):
        key_rotation.rewrap(interrupt)
    use_keys(new, old)
    for stop_after in (1, 2, 3):  # noqa: B007
        with pytest.raises(KeyboardInterrupt):
            key_rotation.rewrap(interrupt)
        use_keys(new, old)
        assert verify().problems == []
    key_rotation.rewrap(lambda *_: None)

    use_keys(new)
    assert verify().problems == []
    assert set(check_out(member, study)) == names  # so pseudonyms last
    use_keys(old)
    with pytest.raises(InputError, match="is not the key"):
        master_key.check_master_key()


def test_verify_names_a_missing_object(make_study):
    study = make_study()
    assert verify().objects >= 4
    default_storage.delete(study.participants.first().episodes.get().recording.storage_name)
    (problem,) = verify().problems
    assert f"a recording of {study.slug}" in problem
    assert VaultObject.objects.filter(damaged=True).count() == 1


def test_an_upload_over_the_quota_is_refused_and_what_was_stored_stays(make_study, owner):
    study = make_study()
    set_quota(owner, sum(study.files.values_list("size", flat=True)) + 100)
    archive = zipped({"study.toml": manifest(), "P9/walk.csv": walk_csv(90)})
    with pytest.raises(InputError, match="over their quota"):
        upload_zip(owner, io.BytesIO(archive))
    assert SourceFile.objects.count() == study.files.count() == 2


def test_prepared_downloads_count_against_the_quota_until_they_expire(
    make_study, member, check_out
):
    study = make_study()
    check_out(member, study)
    set_quota(member, 100)
    with pytest.raises(LimitExceeded, match="prepared downloads"):
        check_out(member, study, format="csv")
    names = [each.content.storage_name for each in ReleasedFile.objects.all()]
    Checkout.objects.update(expires_at=timezone.now())
    cleanup.clean_up()
    assert names
    assert not any(map(default_storage.exists, names))
    assert check_out(member, study, format="csv")


def test_only_an_upload_that_was_abandoned_unfinished_expires(make_study, owner):
    study = make_study({f"P{n}/walk.csv": walk_csv(100 + n) for n in (1, 2, 3)}, publish=False)
    whole, abandoned, paused = study.files.all()
    study.files.exclude(pk=whole.pk).update(complete=False)
    study.files.exclude(pk=paused.pk).update(touched_at=timezone.now() - timedelta(days=8))
    piece = abandoned.pieces.get().content.storage_name
    cleanup.clean_up()
    assert set(study.files.all()) == {whole, paused}
    assert not default_storage.exists(piece)
    assert owner.notices.filter(subject__startswith="An upload was not finished").exists()


def test_readiness_fails_with_the_storage_and_liveness_does_not(db, client, monkeypatch):
    def away(name):
        raise ConnectionError

    assert not settings.INSTALLATION.starting_marker.exists()
    assert client.get("/health/ready").status_code == 200
    monkeypatch.setattr(default_storage, "exists", away)
    answer = client.get("/health/ready")
    assert (answer.status_code, answer.json()["storage"]) == (503, False)
    assert client.get("/health/live").status_code == 200


@pytest.mark.parametrize("place", ["s3://key:secret@bucket/a", "s3://b?typo=1", "ftp://host/a"])
def test_a_faulty_place_to_store_in_is_refused_and_not_quoted(place):
    with pytest.raises(InputError, match="s3://BUCKET") as raised:
        environment.storage_settings(place)
    assert "secret" not in str(raised.value)


def test_a_last_piece_that_is_sent_twice_does_not_destroy_the_file(make_study, owner):
    study, data = make_study(publish=False), walk_csv(77).encode()
    file = chunks.begin_file(owner, study.slug, "P3/walk.csv", len(data), sha256(data).hexdigest())
    slower = SourceFile.objects.get(pk=file.pk)
    assert chunks.append(owner, file, 0, [data], None).complete
    with pytest.raises(Conflict):
        chunks.append(owner, slower, 0, [data], None)
    assert b"".join(content_of(SourceFile.objects.get(pk=file.pk))) == data


def test_nothing_is_served_while_a_restore_is_unfinished(make_study, api, member):
    address = f"/api/v1/studies/{make_study().slug}/"
    assert api(member).get(address).status_code == 200
    master_key.ensure_ring()
    Ring.objects.update(restoring=True)
    statuses = [api(member).get(path).status_code for path in (address, "/", "/health/ready")]
    assert statuses == [503] * 3


def test_a_participant_is_measured_again_once_their_recording_is_repaired(
    make_study, owner, work, tmp_path
):
    study, spare = make_study(publish=False), open_storage(str(tmp_path))
    person = study.participants.first()
    objects.copy(stored := person.episodes.get().recording, default_storage, spare)
    default_storage.delete(stored.storage_name)
    publish(owner, study.slug)
    for _ in range(8):
        list(map(run_job, Job.objects.values_list("pk", flat=True)))
    steps = measure_job.PipelineInput(type(person).objects.get(pk=person.pk), PIPELINES["steps"])
    assert steps.stored() == measure_job.FAILED
    assert verify(spare=spare).repaired == [stored.storage_name]
    work()
    assert steps.stored() not in (None, measure_job.FAILED)


def test_production_refuses_a_machine_that_has_other_storage(db, settings, monkeypatch):
    settings.PRODUCTION = True
    replay_log.ensure_register()
    refuse_other_register()
    Ring.objects.update(register=uuid.uuid4())
    with pytest.raises(InputError, match="Give every machine the same"):
        refuse_other_register()
    monkeypatch.setenv("EARSHARE_NEW_REGISTER", "yes")
    refuse_other_register()


def test_a_rotation_waits_for_a_key_that_is_not_yet_committed(threads_db, use_keys):
    (old,), new, made = master_key.master_keys(), secrets.token_bytes(32), threading.Event()
    master_key.ensure_ring()
    use_keys(new, old)

    def make_slowly():
        with closing(connection), transaction.atomic():
            create_key()
            made.set()
            time.sleep(0.7)

    with ThreadPoolExecutor() as pool:
        pool.submit(make_slowly)
        assert made.wait(30)
        assert key_rotation.rewrap(lambda *_: None) == 1
