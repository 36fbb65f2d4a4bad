"""Drafts the entries of a BIDS data set, whose names and sidecars say all that is needed."""

import csv
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ingest.errors import InputError
from ingest.study.draft.patterns import literal
from ingest.study.draft.probes import Prober
from ingest.tables.text_encoding import read_utf8

_PATH = re.compile(
    r"(?P<root>(?:[^/]+/)*?)(?P<subject>sub-[^\W_]+)/(?P<session>ses-[^\W_]+/)?(?P<type>\w+)/"
    r"(?P=subject)_(?P<entities>.+)_(?P<suffix>[^\W_]+)(?P<extension>\.[\w.]+)"
)
_RECORDINGS = {"eeg", "ieeg", "emg", "motion", "physio", "audio"}
_DEVICE = re.compile(r"_((?:tracksys|recording)-[^_]+)")
_MOTION = {"ACCEL": "acc", "GYRO": "gyro", "MAGN": "mag"}
_PHYSIO = {"respiratory": "respiration"}
_MAX_SIDECARS = 20  # for each entry
_MAX_SIDECAR_BYTES = 1 << 20


@dataclass(frozen=True)
class BidsEntry:
    pattern: str
    paths: list[str]
    options: dict[str, Any]
    sidecars_agree: bool


def find_entries(paths: Iterable[str], prober: Prober) -> list[BidsEntry]:
    """Return an entry for each kind of recording, or none if this is no BIDS data set."""
    found = [
        name
        for path in paths
        if (name := _PATH.fullmatch(path))
        and name["suffix"] in _RECORDINGS
        and name["extension"] != ".json"
        and not re.search(r"(^|/)(derivatives|sourcedata)/", name["root"])
    ]
    groups = defaultdict(list)
    for name in found:
        groups[_pattern(name)].append(name.string)
    entries = []
    for pattern in sorted(groups, key=lambda pattern: (-len(pattern), pattern)):
        group = groups[pattern]
        options = [_options(path, prober) for path in group[:: -(-len(group) // _MAX_SIDECARS)]]
        agree = all(each == options[0] for each in options)
        entries.append(BidsEntry(pattern, group, options[0] if agree else {}, agree))
    return entries


def _pattern(name: re.Match[str]) -> str:
    """Files that differ only in their device or their kind of data are one episode."""
    _, *device = _DEVICE.split(name["entities"], maxsplit=1)
    entities = "{episode}"
    if device:
        entities += f"_{device[0]}" + "_{episode2}" * bool(device[1])
    folders = f"{literal(name['root'])}{{participant}}/{'ses-*/' * bool(name['session'])}"
    ending = f"{name['suffix']}{name['extension']}"
    return f"{folders}{name['type']}/{{participant}}_{entities}_{ending}"


def _options(path: str, prober: Prober) -> dict[str, Any]:
    """Take the columns, units and rate of a table without a header from its sidecars."""
    stem, _, kind = path.removesuffix(".gz").removesuffix(".tsv").rpartition("_")
    if kind not in ("motion", "physio"):
        return {}
    try:
        about: dict[str, Any] = {}
        for sidecar in _sidecars(stem, f"{kind}.json", prober):
            about |= json.loads(_text(sidecar, prober))
        if kind == "physio":
            columns = [_PHYSIO.get(name, str(name)) for name in about["Columns"]]
            options: dict[str, Any] = {"columns": columns}
        else:
            lines = _text(_sidecars(stem, "channels.tsv", prober)[-1], prober).splitlines()
            options = _motion_options(list(csv.DictReader(lines, delimiter="\t")))
        if "time" not in options["columns"]:
            options["rate_hz"] = float(about["SamplingFrequency"])
    except (InputError, LookupError, TypeError, ValueError, RecursionError, csv.Error):
        return {}  # reading the table then asks for what is missing
    return options


def _motion_options(channels: Sequence[dict[str, str]]) -> dict[str, Any]:
    columns: list[str] = []
    units = {}
    for channel in channels:
        quantity = _MOTION.get(channel["type"])
        name = f"{quantity}_{channel['component']}"
        if channel["type"] == "LATENCY" and "time" not in columns:
            name, units["time"] = "time", "s"
        elif quantity and name not in columns:
            units[quantity] = channel["units"]
        else:
            name = f"channel {len(columns) + 1}"  # kept as unknown data
        columns.append(name)
    return {"columns": columns, "units": {q: u for q, u in units.items() if u and u != "n/a"}}


def _sidecars(stem: str, ending: str, prober: Prober) -> list[str]:
    """List the sidecars that apply, from the top folder down: a lower one overrides."""
    *folders, name = stem.split("/")
    entities = name.split("_")[:8]
    subsets = sorted(range(1 << len(entities)), key=int.bit_count)
    names = [[e for at, e in enumerate(entities) if subset >> at & 1] for subset in subsets]
    paths = (
        "/".join([*folders[:depth], "_".join([*own, ending])])
        for depth in range(len(folders) + 1)
        for own in names
    )
    return [path for path in paths if 0 < prober.files.sizes.get(path, 0) < _MAX_SIDECAR_BYTES]


def _text(path: str, prober: Prober) -> str:
    with prober.open(path) as source:
        return read_utf8(source).decode()
