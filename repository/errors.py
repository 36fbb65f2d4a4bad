"""The errors that services raise. Bad input is `ingest.errors.InputError`."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class ServiceError(Exception):
    status = 500
    code = "error"


class Refused(ServiceError):
    """A policy, a budget or a permission forbids the action."""

    status = 403
    code = "refused"


class NotFound(ServiceError):
    """The object does not exist, or the caller may not know that it does."""

    status = 404
    code = "not_found"


class Conflict(ServiceError):
    """The current state does not allow the action."""

    status = 409
    code = "conflict"


class Unavailable(ServiceError):
    """Something that the server depends on is down or full. Retrying later may work."""

    status = 503
    code = "unavailable"


@contextmanager
def storage_errors() -> Iterator[None]:
    """Turn a storage `OSError` into `Unavailable`.

    Broken pipes and timeouts pass through: they come from the source of the bytes being stored.
    """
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
    """Tell whether the error means that the database or the storage is down or full."""
    from django.db import InterfaceError, OperationalError

    full = isinstance(error, OSError) and error.errno in _FULL
    return full or isinstance(error, Unavailable | OperationalError | InterfaceError)


def as_outage(error: Exception) -> Exception:
    """Convert an outage to `Unavailable`, and return any other error unchanged."""
    if is_outage(error) and not isinstance(error, Unavailable):
        return Unavailable(
            "The server's database or disk cannot be used just now. Try again later."
        )
    return error
