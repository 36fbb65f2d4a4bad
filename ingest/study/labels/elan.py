"""Reads ELAN's annotation files, and its tab-delimited export without a header.

pympi is not used: it reads only from a path, and its XML parser expands entities.
"""

from collections.abc import Sequence
from itertools import takewhile
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ingest.errors import InputError, Problem
from ingest.recording import Span
from ingest.study.labels.times import checked_span, is_time, seconds

_DAMAGED = "an annotation has no time. Open the file in ELAN, and save it again."


def recognizes(text: str) -> bool:
    return text.lstrip().startswith("<") and "<ANNOTATION_DOCUMENT" in text[:4000]


def read(text: str) -> list[Span]:
    """Return every tier's annotations. One without a text is labelled with its tier's name."""
    try:
        root = fromstring(text.lstrip(), forbid_dtd=True)
        return _spans(root)
    except ParseError as error:
        message = "the XML is damaged or cut short here. Save the file from ELAN again."
        raise InputError(Problem(message, line=error.position[0])) from None
    except DefusedXmlException:
        raise InputError("XML with a document type is refused. Remove the <!DOCTYPE>.") from None
    except InputError:
        raise
    except (KeyError, ValueError):
        raise InputError(_DAMAGED) from None


def _spans(root: Element) -> list[Span]:
    slots = {
        slot.attrib["TIME_SLOT_ID"]: float(slot.attrib["TIME_VALUE"])
        for slot in root.iter("TIME_SLOT")
        if "TIME_VALUE" in slot.attrib
    }
    # ELAN's zero lies this far into the first linked file.
    media = root.find("HEADER/MEDIA_DESCRIPTOR")
    origin_ms = 0.0 if media is None else float(media.get("TIME_ORIGIN", 0))
    times: dict[str, tuple[float, float]] = {}
    parents: dict[str, str] = {}
    labels: dict[str, str] = {}
    for tier in root.iter("TIER"):
        aligned = list(tier.iter("ALIGNABLE_ANNOTATION"))
        ends = [(each.attrib["TIME_SLOT_REF1"], each.attrib["TIME_SLOT_REF2"]) for each in aligned]
        _spread_unaligned(list(dict.fromkeys(slot for pair in ends for slot in pair)), slots)
        for each, (start, end) in zip(aligned, ends, strict=True):
            times[each.attrib["ANNOTATION_ID"]] = slots[start], slots[end]
        for each in tier.iter("REF_ANNOTATION"):
            parents[each.attrib["ANNOTATION_ID"]] = each.attrib["ANNOTATION_REF"]
        for each in tier.iterfind("ANNOTATION/*"):
            value = each.findtext("ANNOTATION_VALUE", "").strip()
            labels[each.attrib["ANNOTATION_ID"]] = value or tier.attrib["TIER_ID"]
    spans = []
    for name, label in labels.items():
        chain = [name]
        while chain[-1] not in times:
            chain.append(parents.pop(chain[-1]))  # removed, so that a loop ends in an error
        times |= dict.fromkeys(chain, times[chain[-1]])
        start_ms, end_ms = times[name]
        spans.append(checked_span((start_ms + origin_ms) / 1e3, (end_ms + origin_ms) / 1e3, label))
    return [span for span in spans if span.label]


def _spread_unaligned(order: Sequence[str], slots: dict[str, float]) -> None:
    """Give the slots that have no time even steps between their neighbours, as ELAN shows them."""
    if known := [index for index, slot in enumerate(order) if slot in slots]:
        inner = range(known[0], known[-1] + 1)
        times_ms = np.interp(inner, known, [slots[order[index]] for index in known])
        slots |= {order[index]: float(ms) for index, ms in zip(inner, times_ms, strict=True)}


def recognizes_export(text: str) -> bool:
    first = next((line for line in text[:8000].split("\n") if _is_row(line)), "").split("\t")
    return len(first) >= 4 and not is_time(first[0]) and len(_times_and_rest(first)[0]) >= 2


def read_export(text: str) -> list[Span]:
    """Read rows of a tier, maybe a participant, then begin, end, maybe duration, and a text.

    Each time is there once for every format that was ticked in ELAN.
    """
    lines = {n: line.split("\t") for n, line in enumerate(text.split("\n"), 1) if _is_row(line)}
    rows = {number: _times_and_rest(cells) for number, cells in lines.items()}
    width = min(len(times) for times, _ in rows.values())
    if width < 2:
        line = next(number for number, (times, _) in rows.items() if len(times) < 2)
        message = "this row has no begin and end time. Export the file from ELAN again, with both."
        raise InputError(Problem(message, line=line))
    columns = [_in_seconds([times[at] for times, _ in rows.values()]) for at in range(width)]
    formats = max(
        (n for n in range(1, width // 2 + 1) if np.allclose(columns[:n], columns[0], 0, 0.002)),
        default=1,
    )
    starts_s, ends_s = columns[0], columns[formats]
    has_duration = width >= 3 * formats and np.allclose(
        columns[2 * formats], np.subtract(ends_s, starts_s), 0, 0.002
    )
    spans = []
    for (number, (times, rest)), start_s, end_s in zip(rows.items(), starts_s, ends_s, strict=True):
        label = [*times, *rest][formats * (2 + has_duration)].strip() or lines[number][0].strip()
        spans.append(checked_span(start_s, end_s, label or "event", number))
    return spans


def _is_row(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip('"').startswith("#")


def _times_and_rest(cells: Sequence[str]) -> tuple[list[str], list[str]]:
    """Split a row after its tier and participant. The last cell is never a time."""
    cells = [cell.strip('"') for cell in cells]
    first = 1 if len(cells) > 1 and is_time(cells[1]) else 2
    times = list(takewhile(is_time, cells[first:-1]))
    return times, cells[first + len(times) :]


def _in_seconds(cells: Sequence[str]) -> list[float]:
    """ELAN writes seconds with a decimal point, and milliseconds without."""
    scale = 1e3 if all(cell.isdecimal() for cell in cells) else 1.0
    return [seconds(cell) / scale for cell in cells]
