"""Limits on an input's size, memory and time, set above real use."""

import os
from dataclasses import dataclass, fields
from typing import Self

from ingest.errors import InputError, LimitExceeded, Problem

GIB = 1 << 30


@dataclass(frozen=True)
class Limits:
    """The limits. Each can be set in the environment, as in `EARSHARE_MAX_FILE_BYTES`."""

    file_bytes: int = 16 * GIB
    parsed_bytes: int = 4 * GIB  # formats that are parsed in memory: all but sound and our HDF5
    unpacked_bytes: int = 64 * GIB
    entries: int = 100_000
    line_bytes: int = 65_536
    columns: int = 1_024
    nesting: int = 16  # folders in a path, or brackets in JSON and elements in XML
    archive_nesting: int = 2
    study_bytes: int = 1024 * GIB
    memory_bytes: int = 16 * GIB  # of the server's process that parses one episode
    seconds: int = 3_600  # that it may take

    @classmethod
    def from_environment(cls) -> Self:
        values = {}
        for field in fields(cls):
            text = os.environ.get(_env_variable(field.name))
            if text is None:
                continue
            if not text.isdecimal() or int(text) == 0:
                raise InputError(
                    f"{_env_variable(field.name)} is {text!r}. Set it to a whole number above zero."
                )
            values[field.name] = int(text)
        return cls(**values)

    def check(self, name: str, amount: int, what: str, line: int | None = None) -> None:
        """Refuse an `amount` above the limit called `name`."""
        limit = getattr(self, name)
        if amount > limit:
            message = (
                f"{what} is {amount:,}, over the limit of {limit:,}. "
                f"Split or simplify the input, or have {_env_variable(name)} raised."
            )
            raise LimitExceeded(Problem(message, line=line))


def _env_variable(name: str) -> str:
    return f"EARSHARE_MAX_{name.upper()}"
