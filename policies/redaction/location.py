"""Location: distance and speed with no coordinates, or a coarse track without its ends."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ingest.recording import Series, Signal
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind
from policies.redaction import window_statistics
from policies.redaction.transform import Columns, Transform
from policies.release_forms import RedactionSettings

PERIOD_S = 60.0
EARTH_RADIUS_M = 6_371_009.0
COORDINATES = ("latitude", "longitude")
_TRACK_COLUMNS: Columns = tuple((name, "deg") for name in COORDINATES)
_DISTANCE_COLUMNS: Columns = (("distance", "m"), ("speed", "m/s"))


def features(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    description = "distance and speed per minute, no coordinates"
    columns = partial(_if_located, _DISTANCE_COLUMNS)
    return (Transform(description, _distance_and_speed, 1 / PERIOD_S, columns, summarizes=True),)


def reduced(kind: Kind | None, settings: RedactionSettings) -> tuple[Transform, ...]:
    """Give a coarse track, and also distance and speed, which the track alone would not tell."""
    description = (
        f"a point a minute, to {10.0**-settings.coordinate_decimals:g}°, "
        f"and none within {settings.trim_m:g} m of either end"
    )
    columns = partial(_if_located, _TRACK_COLUMNS)
    track = Transform(description, partial(_coarse_track, settings), 1 / PERIOD_S, columns)
    return (track, *features(kind, settings))


def _if_located(result: Columns, columns: Columns) -> Columns:
    return result if columns[:2] == _TRACK_COLUMNS else ()


def _distance_and_speed(signal: Signal) -> Series | None:
    """Compute each minute's distance and speed, rounded to hinder matching them to a map.

    Each leg counts for the minute in which it ends.
    """
    totals: dict[int, Floats] = {}
    last = np.empty((0, 3))
    for fixes in _position_fixes(signal):
        fixes = np.concatenate([last, fixes])
        legs = np.column_stack([_distance_m(fixes[:-1], fixes[1:]), np.diff(fixes[:, 2])])
        numbers, index = np.unique(
            window_statistics.window_numbers(fixes[1:, 2], PERIOD_S), return_inverse=True
        )
        sums = np.column_stack([np.bincount(index, column, len(numbers)) for column in legs.T])
        for number, row in zip(numbers.tolist(), sums, strict=True):
            totals[number] = totals.get(number, 0.0) + row
        last = fixes[-1:]
    if not totals:
        return None
    distance_m, time_s = np.array(list(totals.values())).T
    values = np.column_stack([distance_m.round(-1), (distance_m / time_s).round(1)])
    return window_statistics.feature_series(
        signal, np.array(list(totals)), PERIOD_S, values, _DISTANCE_COLUMNS
    )


def _coarse_track(settings: RedactionSettings, signal: Signal) -> Signal | None:
    """Snap a track to a fixed grid, so that repeats and others' copies do not average out.

    Points near an end go wherever in the track they are, as on a round trip. Altitude goes too,
    because a height profile can be matched to a map.
    """
    outer = [fixes[[0, -1]] for fixes in _position_fixes(signal)]
    firsts: dict[int, Floats] = {}
    for fixes in _position_fixes(signal):
        ends = (outer[0][:1], outer[-1][1:])
        far = fixes[np.min([_distance_m(fixes, end) for end in ends], axis=0) > settings.trim_m]
        numbers, rows = np.unique(
            window_statistics.window_numbers(far[:, 2], PERIOD_S), return_index=True
        )
        for number, fix in zip(numbers.tolist(), far[rows, :2], strict=True):
            firsts.setdefault(number, fix)
    if not firsts:
        return None
    stamps_s = signal.start_s + np.array(list(firsts)) * PERIOD_S
    return replace(
        signal,
        samples=np.array(list(firsts.values())).round(settings.coordinate_decimals),
        channels=COORDINATES,
        rate_hz=1 / PERIOD_S,
        start_s=float(stamps_s[0]),
        stamps_s=stamps_s,
    )


def _position_fixes(signal: Signal) -> Iterator[Floats]:
    """Yield blocks of rows of latitude, longitude and elapsed seconds.

    Receivers write 0, 0 while they have no fix. Taken for an end, it would spare the true one.
    """
    for elapsed_s, values in window_statistics.timed_blocks(signal):
        place = values[:, :2]
        if (fixed := np.isfinite(place).all(axis=1) & place.any(axis=1)).any():
            yield np.column_stack([place, elapsed_s])[fixed]


def _distance_m(one: Floats, other: Floats) -> Floats:
    """Return the haversine distance."""
    (lat_a, lon_a), (lat_b, lon_b) = np.radians(one[:, :2]).T, np.radians(other[:, :2]).T
    across = np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_b - lon_a) / 2) ** 2
    chord = np.clip(np.sin((lat_b - lat_a) / 2) ** 2 + across, 0, 1)
    return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(chord)))
