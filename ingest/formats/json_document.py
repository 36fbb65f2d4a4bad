"""Reads any JSON or JSON Lines file that holds samples, by rows or by columns."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ingest.formats.container_parts import keep_whole
from ingest.formats.json_records import json_text, records_in
from ingest.formats.nested_records import flatten
from ingest.formats.variables import Variable, read_variables
from ingest.reader_interface import ReadResult, Source
from ingest.tables.text_encoding import head_text

_START = re.compile(r'\s*(\{\s*"|\[[\s,]*[-\d"{\[])')
# Movesense's logs state no units. These are the ones of its programming interface.
_UNITS = {"ArrayAcc": "m/s^2", "ArrayGyro": "deg/s", "ArrayMagn": "uT"}


def recognizes(head: bytes) -> bool:
    return _START.match(head_text(head) or "") is not None


def read(source: Source) -> ReadResult | None:
    try:
        document = _parse(source, json_text(source))
    except json.JSONDecodeError as error:
        # It may be settings as well as samples, so it fails no study.
        return keep_whole(source, f"the JSON is not valid at line {error.lineno}. Correct it there")
    return read_variables(source, list(map(_with_unit, flatten(source, document))), "json")


def _parse(source: Source, text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text)
    if not (opening := re.match(r"[\s,\[]*(?=\{)", text)):
        with suppress(ValueError):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        return None
    json.JSONDecoder(parse_int=float).raw_decode(text, opening.end())  # the first must be whole
    return list(records_in(source, text))


def _with_unit(variable: Variable) -> Variable:
    unit = _UNITS.get(variable.path[-2]) if variable.path[1:] and variable.key in "xyz" else None
    return replace(variable, unit=unit) if unit else variable
