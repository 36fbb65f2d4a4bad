"""The objects of a JSON array, read one by one, so that stray commas and a cut end do no harm."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ingest.problems import InputError, Problem
from ingest.source import Source
from ingest.tables.encoding import read_utf8

_BETWEEN = re.compile(r"[\s,\[\]]*")
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def json_records(source: Source) -> Iterator[dict[str, Any]]:
    data = read_utf8(source)
    brackets = np.frombuffer(_STRING.sub(b"", data).translate(None, _NOT_BRACKETS), np.uint8)
    depths = np.cumsum(np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1))
    source.limits.check("nesting", int(depths.max(initial=0)), "the depth of brackets")
    text, decoder = data.decode(), json.JSONDecoder()
    position = 0
    while (gap := _BETWEEN.match(text, position)) and (position := gap.end()) < len(text):
        try:
            record, end = decoder.raw_decode(text, position)
        except (ValueError, RecursionError):
            record = None
            if _is_unclosed(text[position:]):
                line = text.count("\n", 0, position) + 1
                source.warn("the last record is cut off, and was left out of the recording.", line)
                return
        if not isinstance(record, dict):
            line = text.count("\n", 0, position) + 1
            raise InputError(Problem("this is not a JSON record. Correct or remove it.", line=line))
        yield record
        position = end


def _is_unclosed(rest: str) -> bool:
    """Whether `rest` is the start of one record, with no whole record after it."""
    if len(rest) > 65_536 or not rest.startswith("{"):
        return False
    bare = _STRING.sub(b"", rest.encode())
    return bare.count(b"{") > bare.count(b"}") and not re.search(rb"\}\s*,?\s*\{", bare)
