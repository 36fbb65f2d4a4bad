"""Deleting in buckets that keep versions, against a mock S3 server on loopback."""

import io
import uuid
from types import SimpleNamespace

import pytest
from django.core.files.storage import default_storage, storages

from repository.operations import doctor
from repository.operations.backup import Backup, back_up, open_storage
from repository.vault import objects, replay_log
from repository.vault.keys import create_key
from repository.vault.models import VaultObject
from repository.workflows.withdraw import withdraw
from tests.end_to_end import services

pytestmark = pytest.mark.slow


class Bucket:
    def __init__(self):
        self.url = services.new_bucket()["EARSHARE_STORAGE_URL"]
        self.storage = open_storage(self.url)
        self.client, self.name = self.storage.connection.meta.client, self.storage.bucket_name

    def enable_versioning(self):
        self.client.put_bucket_versioning(
            Bucket=self.name, VersioningConfiguration={"Status": "Enabled"}
        )

    def versions(self, prefix=""):
        """Name each version and delete marker."""
        found = self.client.list_object_versions(Bucket=self.name, Prefix=f"a/{prefix}")
        entries = found.get("Versions", []) + found.get("DeleteMarkers", [])
        return sorted(each["Key"].removeprefix("a/") for each in entries)

    def put(self, name):
        self.storage.save(name, io.BytesIO(b"content"))

    def hide(self, name):
        """Delete without naming a version, as earlier releases did."""
        self.client.delete_object(Bucket=self.name, Key=f"a/{name}")


@pytest.fixture
def new_bucket(monkeypatch):
    for name, value in (services.AWS | {"AWS_EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def make(versioned=True):
        bucket = Bucket()
        if versioned:
            bucket.enable_versioning()
        return bucket

    return make


@pytest.fixture
def refuse(monkeypatch):
    """Make the store answer one kind of call with an error. Ordinary deletion is spared."""
    from botocore.client import BaseClient
    from botocore.exceptions import ClientError

    refused, call = {}, BaseClient._make_api_call

    def answer(client, operation, parameters):
        kind = operation + ("Version" if "VersionId" in parameters else "")
        if kind in refused:
            code, status = refused[kind]
            error = {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}
            raise ClientError(error, operation)
        return call(client, operation, parameters)

    monkeypatch.setattr(BaseClient, "_make_api_call", answer)
    return refused


@pytest.fixture
def live(new_bucket, monkeypatch):
    """Keep the installation's vault and register in a versioned bucket."""
    bucket = new_bucket()
    for alias, folder in (("default", "vault"), ("register", "register")):
        monkeypatch.setitem(storages._storages, alias, open_storage(bucket.url, folder))
    monkeypatch.setattr(default_storage, "_wrapped", storages["default"])
    return bucket


def run_backup(bucket):
    warnings = []
    manifest = back_up(Backup.at(bucket.url), warn=warnings.append)
    return SimpleNamespace(snapshot=manifest.snapshot, warnings=warnings)


# The mock drops all versions at once when versioning is suspended, which S3 does not. So it stays
# enabled, and only the answer to a deletion is that of a suspended bucket.
ANSWERS = {
    "enabled": {},
    "suspended": {"DeleteMarker": True, "VersionId": "null"},
    "silent about markers": {"DeleteMarker": False, "VersionId": "null"},
}


@pytest.mark.parametrize("versioning", [None, *ANSWERS])
def test_deleting_erases_every_version_of_that_object_alone(new_bucket, versioning):
    bucket = new_bucket(versioned=False)
    bucket.put("x")
    if versioning:
        bucket.enable_versioning()
        bucket.put("x")
        bucket.hide("x")
        bucket.put("x")
        assert bucket.versions() == ["x"] * 4
        bucket.client.meta.events.register(
            "after-call.s3.DeleteObject", lambda parsed, **_: parsed.update(ANSWERS[versioning])
        )
    bucket.put("xy")
    bucket.storage.delete("x")
    bucket.storage.delete("never written")
    assert bucket.storage.deletion_problems() == []
    assert bucket.versions() == ["xy"]


def test_a_withdrawal_reaches_the_storage_and_the_backup(threads_db, live, new_bucket, make_study):
    bucket, study = new_bucket(), make_study()
    person = study.participants.first()
    theirs = f"vault/{person.episodes.get().recording.storage_name}"
    run_backup(bucket)
    assert bucket.versions(theirs) == live.versions(theirs) == [theirs]
    withdraw(person, None)
    objects.sweep()
    second = run_backup(bucket)
    assert bucket.versions(theirs) == live.versions(theirs) == []
    assert (bucket.versions("snapshots/"), second.warnings) == ([second.snapshot], [])
    assert list(replay_log.entries(storages["register"], replay_log.EntryType.WITHDRAWAL))


def test_a_backup_erases_what_was_only_hidden_and_nothing_else(threads_db, live, new_bucket):
    bucket = new_bucket()
    objects.keep(used := objects.store(create_key(), [b"in use"]))
    run_backup(bucket)
    destroyed = [f"snapshots/{uuid.uuid4()}", f"vault/{VaultObject().storage_name}"]
    entries = [f"{at}/withdrawals/{uuid.uuid4()}" for at in ("register", "vault", "snapshots")]
    for each in (bucket, live):
        for name in (*destroyed, *entries):
            each.put(name)
            each.hide(name)
    live.hide(f"vault/{used.storage_name}")
    assert run_backup(bucket).warnings == []
    assert [bucket.versions(name) for name in destroyed] == [[], []]
    assert live.versions(destroyed[1]) == []
    assert len(live.versions(f"vault/{used.storage_name}")) == 2
    assert {len(each.versions(name)) for each in (bucket, live) for name in entries} == {2}


@pytest.mark.parametrize(
    ("call", "error", "remedy"),
    [
        ("ListObjectVersions", ("AccessDenied", 403), "Allow s3:ListBucketVersions"),
        ("ListObjectVersions", ("NotImplemented", 501), "a lifecycle rule"),
        ("DeleteObjectVersion", ("AccessDenied", 403), "Allow s3:DeleteObjectVersion"),
    ],
)
def test_where_versions_must_stay_deleting_works_and_warns(
    threads_db, live, new_bucket, refuse, call, error, remedy
):
    bucket, refuse[call] = new_bucket(), error
    first, second = run_backup(bucket), run_backup(bucket)
    assert not bucket.storage.exists(first.snapshot)
    in_backup, in_storage = second.warnings
    assert in_backup.startswith("A withdrawal may not reach this backup")
    assert remedy in in_backup
    assert remedy in in_storage
    assert doctor._backup(bucket.url) == ("warning", in_backup)
    assert doctor._deletion() == ("warning", in_storage)

    refuse.clear()
    third = run_backup(bucket)
    assert (bucket.versions("snapshots/"), third.warnings) == ([third.snapshot], [])
    assert doctor._backup(bucket.url)[0] == doctor._deletion()[0] == "ok"


def test_the_commands_show_the_warning_and_do_not_fail(
    threads_db, new_bucket, refuse, earshare, monkeypatch
):
    for name in ("open_installation", "existing_installation"):  # Django is set up already
        monkeypatch.setattr(f"repository.cli.operations.{name}", lambda *_, **__: None)
    monkeypatch.setattr("repository.operations.startup.load_django", lambda *_, **__: None)
    monkeypatch.setattr(doctor, "_CHECKS", {})
    bucket, refuse["DeleteObjectVersion"] = new_bucket(), ("AccessDenied", 403)
    made = earshare("backup", bucket.url, "--json")
    (warning,) = made.json["warnings"]
    assert "s3:DeleteObjectVersion" in made.err
    checked = earshare("doctor", "--backup", bucket.url, "--json")
    assert checked.json["checks"] == [{"check": "backup", "health": "warning", "detail": warning}]
    assert (made.status, checked.status) == (0, 0)


def test_a_locked_snapshot_stays_hidden_and_each_backup_says_so(threads_db, new_bucket):
    bucket = new_bucket()
    lock = {"ObjectLockEnabled": "Enabled"}
    bucket.client.put_object_lock_configuration(Bucket=bucket.name, ObjectLockConfiguration=lock)
    first = run_backup(bucket)
    bucket.client.put_object_legal_hold(
        Bucket=bucket.name, Key=f"a/{first.snapshot}", LegalHold={"Status": "ON"}
    )
    for _ in range(2):
        (warning,) = run_backup(bucket).warnings
        assert "Object Lock" in warning
        assert not bucket.storage.exists(first.snapshot)


def test_replication_is_reported(new_bucket, refuse):
    bucket = new_bucket()
    rule = {"Status": "Enabled", "Prefix": "", "Destination": {"Bucket": "arn:aws:s3:::replica"}}
    bucket.client.put_bucket_replication(
        Bucket=bucket.name, ReplicationConfiguration={"Role": "role", "Rules": [rule]}
    )
    assert "Turn replication off" in bucket.storage.deletion_problems()[0]
    refuse["GetBucketReplication"] = "AccessDenied", 403
    assert "Allow s3:GetReplicationConfiguration" in bucket.storage.deletion_problems()[0]


@pytest.mark.parametrize("error", [("AccessDenied", 403), ("NotImplemented", 501), ("Oops", 500)])
def test_a_store_without_versions_needs_none_of_the_calls(new_bucket, refuse, error):
    bucket = new_bucket(versioned=False)
    calls = ("ListObjectVersions", "GetBucketVersioning", "GetBucketReplication")
    refuse.update(dict.fromkeys(calls, error))
    bucket.put("x")
    bucket.storage.delete("x")
    assert not bucket.storage.exists("x")
    assert bucket.storage.deletion_problems() == []


def test_an_outage_while_erasing_fails_so_that_it_is_tried_again(new_bucket, refuse):
    bucket, refuse["DeleteObjectVersion"] = new_bucket(), ("SlowDown", 503)
    bucket.put("x")
    with pytest.raises(ConnectionError):
        bucket.storage.delete("x")
    refuse.clear()
    bucket.storage.delete("x")
    assert bucket.versions() == []
