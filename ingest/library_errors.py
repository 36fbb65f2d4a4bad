"""Turns whatever a library raises on a damaged file into an `InputError`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ingest.errors import InputError


@contextmanager
def refusing_damage(message: str) -> Iterator[None]:
    """Guard a library's parser. Its own message may quote the file, so it is not passed on."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, ImportError):
        raise
    except BaseException as error:
        if type(error) is MemoryError:  # FFmpeg's subclass means a size that it would not allocate
            raise
        # A panic in a Rust library is no `Exception`, and each library has its own class for it.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(message) from None
