"""Iterates over a table of any size in batches, leaving no transaction or cursor open."""

from collections.abc import Iterator
from typing import TypeVar

from django.db.models import Model, QuerySet

Row = TypeVar("Row", bound=Model)
BATCH_ROWS = 500


def batches(rows: QuerySet[Row]) -> Iterator[list[Row]]:
    rest = rows = rows.order_by("pk")
    while batch := list(rest[:BATCH_ROWS]):
        yield batch
        rest = rows.filter(pk__gt=batch[-1].pk)


def iter_rows(rows: QuerySet[Row]) -> Iterator[Row]:
    return (row for batch in batches(rows) for row in batch)
