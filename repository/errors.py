"""Why a service would not act. Bad input is `ingest.problems.InputError`."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class ServiceError(Exception):
    status = 500
    code = "error"


class Refused(ServiceError):
    """A policy, a budget or a permission forbids it."""

    status = 403
    code = "refused"


class NotFound(ServiceError):
    """It does not exist, or the caller may not know that it does."""

    status = 404
    code = "not_found"


class Conflict(ServiceError):
    """The present state does not allow it."""

    status = 409
    code = "conflict"


class Unavailable(ServiceError):
    """Something that the server depends on is away, or full. Asking again later may work."""

    status = 503
    code = "unavailable"


@contextmanager
def storage_errors() -> Iterator[None]:
    """Other errors pass, since they belong to whatever makes the bytes that are being stored."""
    try:
        yield
    except (BrokenPipeError, TimeoutError):
        raise
    except OSError as error:
        raise Unavailable(
            f"The server's storage cannot be used just now: {error.strerror}. Nothing that was "
            "saved is lost. Try again later, or tell the operator."
        ) from error


def is_outage(error: BaseException) -> bool:
    """The database or the storage is away, or full."""
    from django.db import InterfaceError, OperationalError

    full = isinstance(error, OSError) and error.errno in _FULL
    return full or isinstance(error, Unavailable | OperationalError | InterfaceError)


def as_outage(error: Exception) -> Exception:
    """An outage in words for the caller, or else the error as it is."""
    if is_outage(error) and not isinstance(error, Unavailable):
        return Unavailable(
            "The server's database or disk cannot be used just now. Try again later."
        )
    return error
