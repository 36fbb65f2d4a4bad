"""Reads a JSON array's objects one by one, tolerating stray commas and a truncated end."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ingest.errors import InputError, Problem
from ingest.reader_interface import Source
from ingest.tables.text_encoding import read_utf8

_BETWEEN = re.compile(r"[\s,\[\]]*")
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def json_text(source: Source) -> str:
    """Return the file's text, having checked how deep its brackets go."""
    data = read_utf8(source)
    brackets = np.frombuffer(_STRING.sub(b"", data).translate(None, _NOT_BRACKETS), np.uint8)
    depths = np.cumsum(np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1))
    source.limits.check("nesting", int(depths.max(initial=0)), "the depth of brackets")
    return data.decode()


def json_records(source: Source) -> Iterator[dict[str, Any]]:
    return records_in(source, json_text(source))


def records_in(source: Source, text: str) -> Iterator[dict[str, Any]]:
    decoder, position = json.JSONDecoder(), 0
    while (gap := _BETWEEN.match(text, position)) and (position := gap.end()) < len(text):
        try:
            record, end = decoder.raw_decode(text, position)
        except ValueError as error:
            record = None
            if _is_truncated(error):
                line = text.count("\n", 0, position) + 1
                source.warn("the last record is cut off, and was left out of the recording.", line)
                return
        if not isinstance(record, dict):
            line = text.count("\n", 0, position) + 1
            raise InputError(Problem("this is not a JSON record. Correct or remove it.", line=line))
        yield record
        position = end


def _is_truncated(error: ValueError) -> bool:
    """Return whether the record was valid up to the very end of the text."""
    if not isinstance(error, json.JSONDecodeError):
        return False
    rest = error.doc[error.pos :].strip()
    return error.msg.startswith("Unterminated string") or bool(re.fullmatch(r"[\w.+-]{0,5}", rest))
