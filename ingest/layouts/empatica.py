"""Empatica E4: a file for each sensor, with the start and the rate above samples with no names."""

from ingest.layouts.generic import sensor_in_title
from ingest.reader_interface import Source
from ingest.stream_kinds import XYZ
from ingest.tables.column_names import Column, Layout
from ingest.tables.table import Table

# The sensors that have each width and rate, with their units.
_SENSORS = {
    (3, 32.0): {"acc": "g/64"},
    (1, 64.0): {"ppg": "counts"},
    (1, 4.0): {"eda": "uS", "temperature": "degC"},
    (1, 1.0): {"heart_rate": "1/min"},
}


def layout(source: Source, table: Table) -> Layout | None:
    if table.names or table.start_ns is None:
        return None
    sensors = _SENSORS.get((len(table.cells), table.rate_hz or 0.0), {})
    quantity = sensor_in_title(source, table) or (next(iter(sensors)) if len(sensors) == 1 else "")
    if quantity not in sensors:
        return None
    columns = tuple(Column(quantity, axis) for axis in (XYZ if quantity == "acc" else ("",)))
    return Layout("empatica-e4", columns, {quantity: sensors[quantity]})
