"""Reads GPX tracks. Names, comments and waypoints are kept only in the original file."""

import math
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from ingest.clock_recovery import Timestamps, recover_timeline, timeline_from_rate
from ingest.errors import InputError, Problem
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Recording, Stream, UnknownData
from ingest.stream_kinds import Kind
from ingest.tables.sensor_streams import check_coordinates
from ingest.tables.text_encoding import head_text

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def recognizes(head: bytes) -> bool:
    text = (head_text(head) or "").lstrip()
    return text.startswith("<") and "<gpx" in text


def read(source: Source) -> ReadResult | None:
    source.limits.check("parsed_bytes", source.size, "the size in bytes")
    points, others = _parse(source)
    if not points:
        return None
    samples = np.array([position for position, _ in points])
    if np.isnan(samples[:, 2]).all():
        samples = samples[:, :2]
    check_coordinates(samples)
    times = [time_ns for _, time_ns in points]
    if None in times:
        cause = f"track point {times.index(None) + 1} has no time"
        timeline = timeline_from_rate(source, len(points), cause)
    else:
        stamps = Timestamps(np.array(times, np.int64), "ns", fixed=True)
        timeline = recover_timeline(source, stamps, fast=False)
    if others:
        source.warn(f"kept in the original only, as an unknown data type: {', '.join(others)}.")
    stream = Stream.timed(Kind.LOCATION, samples, timeline.times_s)
    unknown = tuple(map(UnknownData, others))
    return ReadResult("gpx", Recording((stream,), (), unknown, timeline.clock, timeline.start_ns))


def _parse(source: Source) -> tuple[list[tuple[list[float], int | None]], list[str]]:
    points: list[tuple[list[float], int | None]] = []
    others = set()
    depth = 0
    try:
        for event, element in iterparse(source.file, ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            source.limits.check("nesting", depth, "the depth of elements")
            tag = element.tag.rpartition("}")[2]
            if event == "end" and tag == "trkpt":
                points.append(_point(element, len(points) + 1))
                element.clear()
            elif tag in ("wpt", "rte", "extensions"):
                others.add({"wpt": "waypoints", "rte": "routes"}.get(tag, tag))
    except ParseError as error:
        message = "the XML is damaged or cut short here. Export the track again."
        raise InputError(Problem(message, line=error.position[0])) from None
    except DefusedXmlException:
        raise InputError("XML with a document type is refused. Remove the <!DOCTYPE>.") from None
    except InputError:
        raise
    except (LookupError, ValueError):
        raise InputError("the XML's encoding cannot be read. Save it as UTF-8.") from None
    return points, sorted(others)


def _point(element: Element, number: int) -> tuple[list[float], int | None]:
    try:
        position = [float(element.attrib[name]) for name in ("lat", "lon")]
        position.append(float(element.findtext("{*}ele") or math.nan))
        if not (text := (element.findtext("{*}time") or "").strip()):
            return position, None
        moment = datetime.fromisoformat(text)
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        if 0 <= since.days < 50_000:
            return position, since // timedelta(microseconds=1) * 1000
    except (KeyError, ValueError, OverflowError):
        pass
    raise InputError(f"track point {number} has an unreadable position or time. Correct it.")
