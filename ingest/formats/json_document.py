"""Reads any JSON or JSON Lines file that holds samples, by rows or by columns."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ingest.errors import InputError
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
    variables = [_with_unit(v) for v in flatten(source, _parse(source, json_text(source)))]
    return read_variables(source, variables, "json")


def _parse(source: Source, text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text)
    if not re.match(r"[\s,\[]*\{", text):
        with suppress(ValueError):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        return None
    if records := list(records_in(source, text)):
        return records
    raise InputError("the JSON is cut off before its first record ends. Export it again.")


def _with_unit(variable: Variable) -> Variable:
    unit = _UNITS.get(variable.path[-2]) if variable.path[1:] and variable.key in "xyz" else None
    return replace(variable, unit=unit) if unit else variable
