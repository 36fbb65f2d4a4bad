"""Storage in an S3 bucket. Nothing passes through the local disk, and a failure is an `OSError`."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from storages.backends.s3 import S3Storage

_PART_BYTES = 16 << 20  # S3 takes 10,000 parts, so this allows objects of 160 GB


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
        with _as_os_errors():
            super().delete(name)

    def exists(self, name: str) -> bool:
        with _as_os_errors():
            return bool(super().exists(name))

    def listdir(self, name: str) -> tuple[list[str], list[str]]:
        with _as_os_errors():
            folders, files = super().listdir(name)
        return folders, files
