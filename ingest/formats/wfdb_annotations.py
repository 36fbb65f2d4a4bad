"""Reads a WFDB record's reference annotations, in the MIT format, as spans."""

import re
from dataclasses import replace

from ingest.formats.companions import read_companion
from ingest.reader_interface import Source
from ingest.recording import Span

_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'  # by code
_LAST_ANNOTATION, _SKIP, _NOTE = 49, 59, 63


def read_annotations(source: Source, rate_hz: float) -> list[Span]:
    """Return a moment for each annotation, labelled by its note or else its symbol."""
    data = read_companion(source, [".atr"]) or b""
    spans: list[Span] = []
    at = ticks = 0
    while at + 2 <= len(data) and (word := int.from_bytes(data[at : at + 2], "little")):
        code, amount, at = word >> 10, word & 1023, at + 2
        if code == _SKIP:  # a long interval, with its high half first
            ticks += int.from_bytes(
                data[at + 2 : at + 4] + data[at : at + 2], "little", signed=True
            )
            at += 4
        elif code == _NOTE:
            note = data[at : at + amount].partition(b"\0")[0].decode("latin-1").strip()
            at += amount + amount % 2
            if resolution := re.fullmatch(r"## time resolution: ([1-9]\d{0,8}(\.\d+)?)", note):
                rate_hz = float(resolution[1])
            if spans and note:
                spans[-1] = replace(spans[-1], label=note)
        elif code <= _LAST_ANNOTATION:
            ticks += amount
            label = _SYMBOLS[code : code + 1].strip() or (f"code {code}" if code else "")
            spans.append(Span(ticks / rate_hz, ticks / rate_hz, label))
    return [span for span in spans if span.label and not span.label.startswith("## ")]
