"""Dumps and loads the database as JSON lines, portable across databases and to later versions.

The first line names the migrations that had been applied. Loading migrates an empty database that
far, fills it through the models as they were then, and leaves the rest to later migrations.
"""

import base64
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby, islice
from typing import Any

from django.apps import apps
from django.core.management.color import no_style
from django.db import connection, models, transaction
from django.db.migrations.executor import MigrationExecutor

from ingest.errors import InputError

# Django fills the first two itself, and nobody should stay signed in across a restore.
_SKIPPED_APPS = ("auth", "contenttypes", "sessions")


@contextmanager
def consistent_read() -> Iterator[None]:
    """Open a read-only transaction that sees one state of the database and blocks no writer."""
    connection.ensure_connection()
    mode = getattr(connection, "transaction_mode", None)
    connection.transaction_mode = "DEFERRED"  # type: ignore[attr-defined]
    try:
        with transaction.atomic(), connection.cursor() as cursor:
            if connection.vendor == "postgresql":
                cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield
    finally:
        connection.transaction_mode = mode  # type: ignore[attr-defined]


def dump() -> Iterator[bytes]:
    """Yield the migration state and then every row. Call it within `consistent_read`."""
    yield _line(MigrationExecutor(connection).loader.graph.leaf_nodes())
    for model in apps.get_models(include_auto_created=True):
        if model._meta.app_label not in _SKIPPED_APPS:
            names = [each.attname for each in model._meta.concrete_fields]
            for row in model._base_manager.order_by("pk").values(*names).iterator(200):
                yield _line([model._meta.label_lower, row])


def _line(value: object) -> bytes:
    def to_text(value: object) -> str:
        return (
            base64.b64encode(value).decode()
            if isinstance(value, bytes | memoryview)
            else str(value)
        )

    return json.dumps(value, default=to_text).encode() + b"\n"


def load(lines: Iterator[bytes]) -> None:
    """Load a dump into an empty database, and mark the key ring as restoring in that commit."""
    targets = [tuple(node) for node in json.loads(next(lines))]
    executor = MigrationExecutor(connection)
    if not set(targets) <= executor.loader.graph.nodes.keys():
        raise InputError("A newer EarShare made this backup. Upgrade, then restore it.")
    executor.migrate(targets)
    old_apps = executor.loader.project_state(targets).apps
    rows = map(json.loads, lines)
    with transaction.atomic():
        for label, model_rows in groupby(rows, lambda row: row[0]):
            _fill(old_apps.get_model(label), (values for _, values in model_rows))
        old_apps.get_model("vault", "Ring").objects.update(restoring=True)
        tables = old_apps.get_models(include_auto_created=True)
        with connection.cursor() as cursor:
            for statement in connection.ops.sequence_reset_sql(no_style(), tables):
                cursor.execute(statement)


def _fill(model: type[models.Model], rows: Iterable[dict[str, Any]]) -> None:
    fields = {each.attname: each for each in model._meta.concrete_fields}
    for each in fields.values():
        if isinstance(each, models.DateField):
            each.auto_now = each.auto_now_add = False
    if (made_by_migration := model._base_manager.all()).exists():
        made_by_migration.delete()
    made = (model(**{name: fields[name].to_python(v) for name, v in row.items()}) for row in rows)
    while batch := list(islice(made, 200)):
        model._base_manager.bulk_create(batch)
