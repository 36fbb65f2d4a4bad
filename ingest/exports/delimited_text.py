"""Writes rows as CSV or TSV, in pieces of bounded size."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from ingest.recording import Signal

_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?( to under -?[\d.]+)?", re.ASCII)
# Also after a separator that a spreadsheet in another country would split on.
_FORMULA = re.compile(r"""(^|[;,\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


@dataclass(frozen=True)
class ExportFile:
    name: str
    chunks: Iterable[bytes]


def escape_formula(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would run as a formula."""
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def csv_rows(rows: Iterable[Sequence[str]]) -> bytes:
    out = io.StringIO()
    csv.writer(out, lineterminator="\r\n").writerows(
        [escape_formula(cell) for cell in row] for row in rows
    )
    return out.getvalue().encode()


def tsv_rows(rows: Iterable[Sequence[str]]) -> bytes:
    """Encode rows as BIDS TSV: no quoting, and n/a for an empty cell."""
    return "".join("\t".join(map(tsv_cell, row)) + "\n" for row in rows).encode()


def tsv_cell(text: str) -> str:
    return escape_formula(re.sub(r"\s+", " ", text).strip().replace('"', "'")) or "n/a"


def sample_rows(
    signal: Signal, *, separator: str, missing: str, origin_s: float = 0.0, time_last: bool = False
) -> Iterator[bytes]:
    """Yield timed rows of text, with the fewest digits that read back as the same numbers."""
    first = 0
    for block in signal.blocks():
        end = first + len(block)
        if signal.stamps_s is None:
            times_s = signal.start_s + np.arange(first, end) / signal.rate_hz
        else:
            times_s = signal.stamps_s[first:end]
        time = [pl.Series("time", np.round(times_s - origin_s, 9) + 0.0)]
        values = [
            pl.Series(str(number), np.where(np.isfinite(column), column, np.nan), nan_to_null=True)
            for number, column in enumerate(block.T)
        ]
        frame = pl.DataFrame(values + time if time_last else time + values)
        ending = "\r\n" if separator == "," else "\n"
        yield frame.write_csv(
            include_header=False, separator=separator, null_value=missing, line_terminator=ending
        ).encode()
        first = end
