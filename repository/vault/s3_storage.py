"""Storage in an S3 bucket. Nothing passes through the local disk, and a failure is an `OSError`.

In a bucket that keeps versions, or once did, an ordinary deletion only hides an object behind a
delete marker. So deleting here also erases each version, where the bucket allows it.
"""

import io
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from botocore.parsers import ResponseParserError
from storages.backends.s3 import S3Storage

_PART_BYTES = 16 << 20  # S3 takes 10,000 parts, so this allows objects of 160 GB
_TRY_AGAIN = {"RequestTimeout", "SlowDown", "TooManyRequests", "OperationAborted", "ExpiredToken"}
_NOT_IMPLEMENTED = 501
_EXPIRE = "or give the bucket a lifecycle rule that expires noncurrent versions after a day"
_CANNOT_LIST = "The bucket does not list old versions ({}). Allow s3:ListBucketVersions, " + _EXPIRE
_CANNOT_DELETE = (
    "The bucket refuses to delete old versions ({}). Allow s3:DeleteObjectVersion, and use a "
    "bucket without Object Lock or MFA delete"
)


class _VersionsKept(Exception):
    """The bucket will not erase old versions, however often it is asked. Says what to do."""


@dataclass(frozen=True)
class _Version:
    key: str
    id: str
    is_marker: bool
    is_latest: bool


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except ClientError as error:
        code = error.response.get("Error", {}).get("Code", "")
        kind = FileNotFoundError if code == "NoSuchKey" else ConnectionError
        raise kind(0, f"the object store answered {code}") from None
    except (BotoCoreError, Boto3Error) as error:
        raise ConnectionError(0, f"the object store failed with {type(error).__name__}") from None


@contextmanager
def _as_versions_kept(message: str) -> Iterator[None]:
    """Turn a refusal into `_VersionsKept`. An outage passes through."""
    try:
        yield
    except ClientError as error:
        code = error.response.get("Error", {}).get("Code", "")
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        if code in _TRY_AGAIN or (status >= 500 and status != _NOT_IMPLEMENTED):
            raise
        raise _VersionsKept(message.format(code)) from None
    except ResponseParserError:
        raise _VersionsKept(message.format("its answer is not readable")) from None


class _Body(io.RawIOBase):
    def __init__(self, body: Any) -> None:
        self._body = body

    def read(self, size: int = -1, /) -> bytes:
        with _as_os_errors():
            return bytes(self._body.read(None if size < 0 else size))

    def close(self) -> None:
        self._body.close()
        super().close()


class BucketStorage(S3Storage):  # type: ignore[misc]
    def __init__(self, **options: Any) -> None:
        super().__init__(
            # No threads: the data being saved comes from this thread's database connection.
            transfer_config=TransferConfig(_PART_BYTES, 1, _PART_BYTES, use_threads=False),
            client_config=Config(
                connect_timeout=5,
                read_timeout=60,
                retries={"mode": "standard", "max_attempts": 2},
                # Not every store knows the newer checksums, and the cipher has its own.
                request_checksum_calculation="when_required",
                response_checksum_validation="when_required",
            ),
            **options,
        )

    def save(self, name: str, content: IO[bytes], max_length: int | None = None) -> str:
        with _as_os_errors():  # buffered, as a short read would become a part that is too small
            buffered = io.BufferedReader(content)  # type: ignore[type-var]
            self.bucket.upload_fileobj(
                buffered, self._normalize_name(name), Config=self.transfer_config
            )
        return name

    def open(self, name: str, mode: str = "rb") -> _Body:
        with _as_os_errors():
            return _Body(self.bucket.Object(self._normalize_name(name)).get()["Body"])

    def delete(self, name: str) -> None:
        """Delete the object and all its versions. If the bucket keeps those, only hide it."""
        with _as_os_errors(), suppress(_VersionsKept):  # `deletion_problems` reports that
            self._delete(self._normalize_name(name))

    def erase_hidden(self, folder: str, is_unwanted: Callable[[str], bool]) -> list[str]:
        """Erase the unwanted objects that lie under delete markers. Return what prevented it."""
        root, problems = self._normalize_name(""), []
        with _as_os_errors():
            try:
                hidden = [
                    version.key
                    for version in self._versions(self._normalize_name(folder))
                    if version.is_marker and version.is_latest
                ]
            except _VersionsKept:  # perhaps it has no versions: `deletion_problems` can tell
                return []
            for key in hidden:
                try:
                    if is_unwanted(key.removeprefix(root)):
                        self._erase(key)
                except _VersionsKept as error:  # a lock may be on this object alone
                    problems.append(f"{error}.")
        return list(dict.fromkeys(problems))

    def deletion_problems(self) -> list[str]:
        """Write and delete an object. Return why deleted data would outlast that, with remedies."""
        name = self.save(f"probes/{uuid.uuid4()}", io.BytesIO(b"probe"))
        key, problems = self._normalize_name(name), []
        with _as_os_errors():
            try:
                if not self._delete(key) and not self._has_had_versioning():
                    return []
                if any(self._versions(key)):
                    raise _VersionsKept(_CANNOT_DELETE.format("they are still listed"))
            except _VersionsKept as error:
                problems.append(f"{error}.")
            return problems + self._replication_problems()

    def exists(self, name: str) -> bool:
        with _as_os_errors():
            return bool(super().exists(name))

    def listdir(self, name: str) -> tuple[list[str], list[str]]:
        with _as_os_errors():
            folders, files = super().listdir(name)
        return folders, files

    @property
    def _client(self) -> Any:
        return self.connection.meta.client

    def _delete(self, key: str) -> bool:
        """Hide the object, then erase it. Return whether the bucket showed that it has versions."""
        try:
            answer = self._client.delete_object(Bucket=self.bucket_name, Key=key)
        except ClientError as error:
            if error.response.get("ResponseMetadata", {}).get("HTTPStatusCode") != 404:
                raise
            answer = {}
        if not answer.get("DeleteMarker") and answer.get("VersionId", "null") == "null":
            # Not every store admits to a marker, and one without versions may fail in any way.
            with suppress(_VersionsKept, ClientError):
                self._erase(key)
            return False
        if not self._erase(key):
            raise _VersionsKept(_CANNOT_LIST.format("its list is empty"))
        return True

    def _erase(self, key: str) -> int:
        """Delete and count an object's versions. Markers go last, or a refusal would unhide it."""
        versions = [version for version in self._versions(key) if version.key == key]
        with _as_versions_kept(_CANNOT_DELETE):
            for version in sorted(versions, key=lambda each: (each.is_marker, each.is_latest)):
                self._client.delete_object(Bucket=self.bucket_name, Key=key, VersionId=version.id)
        return len(versions)

    def _versions(self, prefix: str) -> Iterator[_Version]:
        pages = self._client.get_paginator("list_object_versions")
        with _as_versions_kept(_CANNOT_LIST):
            for page in pages.paginate(Bucket=self.bucket_name, Prefix=prefix):
                for kind, is_marker in (("Versions", False), ("DeleteMarkers", True)):
                    for each in page.get(kind, []):
                        version_id, is_latest = each.get("VersionId"), each.get("IsLatest", False)
                        yield _Version(each["Key"], version_id or "null", is_marker, is_latest)

    def _has_had_versioning(self) -> bool:
        with suppress(ClientError):
            return "Status" in self._client.get_bucket_versioning(Bucket=self.bucket_name)
        return False

    def _replication_problems(self) -> list[str]:
        try:
            answer = self._client.get_bucket_replication(Bucket=self.bucket_name)
        except ClientError as error:
            if error.response.get("Error", {}).get("Code") != "AccessDenied":
                return []  # it has no such rules, or the store has no replication
            return [
                "The bucket does not say whether it is replicated, and a replica would keep old "
                "versions. Allow s3:GetReplicationConfiguration."
            ]
        rules = answer.get("ReplicationConfiguration", {}).get("Rules", [])
        if not any(rule.get("Status") == "Enabled" for rule in rules):
            return []
        return [
            "The bucket is replicated, and deleting a version does not reach the replica. Turn "
            "replication off, and delete the replica's copies."
        ]
