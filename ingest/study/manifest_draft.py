"""Drafts study.toml from the files in a folder."""

import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import tomli_w

from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError
from ingest.formats.registry import UNKNOWN_FORMAT
from ingest.input_limits import Limits
from ingest.study.draft import bids
from ingest.study.draft.episodes import find_episodes, join_exports, parse_with_sides
from ingest.study.draft.path_parts import ParsedPath
from ingest.study.draft.patterns import (
    MAX_PATTERN_LENGTH,
    MAX_PATTERNS,
    exceptions_for,
    first_matching,
    write_patterns,
)
from ingest.study.draft.people import People, find_people
from ingest.study.draft.probes import Probe, Prober
from ingest.study.draft.words import MAIN_SENSOR, Meaning, has_word, split_path, words_of
from ingest.study.file_grouping import FileRole, metadata_role
from ingest.study.file_roles import find_companions, is_notes, may_hold_consent, suffix_of
from ingest.study.folder_or_zip import StudyFiles
from ingest.study.labels.file_names import RecordingNames, may_be_label_file
from ingest.study.manifest import MANIFEST_NAME
from ingest.study.metadata_tables import read_participant_ids

_DEVICES = {
    "metawear": "MetaWear",
    "openwearable": "OpenEarable",
    "carp": "eSense",
    "openearable-oe": "OpenEarable 2",
    "openearable-dashboard": "OpenEarable 1",
}
_DOCUMENT = re.compile(r"\.(md|pdf|png|jpe?g|svg|html?|docx?|pptx?|py|ipynb|m|r|toml|ya?ml)")
_NO_RECORDINGS = "No file here is a recording that EarShare can read. Check the folder."

_TEMPLATE = """\
{title}description = ""
authors = []
license = "unspecified"  # an SPDX name, such as CC-BY-4.0
{device}placement = ""  # such as left-ear

# The files cannot show these two, so each starts at its strictest. Set them to what is true.
environment = "home"  # lab | workplace | public | home
consent = "aggregate"  # share | aggregate
"""


@dataclass
class _Entry:
    pattern: str
    options: Mapping[str, Any] = field(default_factory=dict)
    to_do: Sequence[str] = ()


@dataclass
class _Draft:
    entries: list[_Entry]
    people: Collection[str]
    probes: Mapping[str, Probe]
    to_do: list[str]


def draft_manifest(
    title: str, files: StudyFiles, limits: Limits, scratch: ScratchSpace | None = None
) -> str:
    """Draft study.toml, with a `[[files]]` entry and to-do notes for each kind of recording."""
    companions = find_companions(files.sizes)
    accompanying = {path for group in companions.values() for path in group}
    paths = [
        path
        for path in sorted(files.sizes)
        if path != MANIFEST_NAME and path not in accompanying and not metadata_role(path)
    ]
    prober = Prober(files, companions, limits, scratch)
    draft = _draft_bids(paths, prober) or _draft_folder(paths, prober)
    formats = Counter(probe.format for probe in draft.probes.values())
    device = next((_DEVICES[name] for name, _ in formats.most_common() if name in _DEVICES), "")
    text = _TEMPLATE.format(
        title=tomli_w.dumps({"title": title}), device=tomli_w.dumps({"device": device})
    )
    listed = _some(draft.people) or "one person, for all files"
    text += "\n" + _comment(f"Check that these are the people: {listed}") + _to_do(draft.to_do)
    for entry in draft.entries:
        settings = {"pattern": entry.pattern, **entry.options}
        text += "\n[[files]]\n" + "".join(f"{k} = {_inline(v)}\n" for k, v in settings.items())
        text += _to_do(entry.to_do)
    return text


def _draft_bids(paths: Sequence[str], prober: Prober) -> _Draft | None:
    found = bids.find_entries(paths, prober)[:MAX_PATTERNS]
    if not found:
        return None
    probes = prober.sample([each.paths[0] for each in found if not each.options], _kind_of)
    differ = "the sidecars of these files differ. Give each kind its own entry and `columns`."
    entries = [
        _Entry(
            each.pattern,
            each.options,
            probes.get(each.paths[0], Probe()).faults if each.sidecars_agree else [differ],
        )
        for each in found
    ]
    matches = (first_matching([each.pattern], path) for each in found for path in each.paths)
    return _Draft(entries, {match[1].participant for match in matches if match}, probes, [])


def _draft_folder(paths: Sequence[str], prober: Prober) -> _Draft:
    candidates = [
        path
        for path in paths
        if prober.files.sizes[path]
        and not (_DOCUMENT.fullmatch(suffix_of(path)) or may_hold_consent(path))
        and not any(name.startswith(".") for name in path.split("/"))
    ]
    probes = prober.sample(candidates, _kind_of)
    recordings = _recordings(candidates, probes)
    if not recordings:
        raise InputError(_NO_RECORDINGS)
    listed = _listed_people(prober)
    people = find_people(recordings, listed)
    to_do = _doubts_about(people, listed, recordings)
    parsed = parse_with_sides(list(people.mentions) or recordings, people, probes)
    unreadable = _unreadable_extras(parsed, probes)
    for faults in dict(unreadable.values()).values():
        to_do.append(f"files like this are left out. To read them, add an entry: {faults[0]}")
    parsed = {path: each for path, each in parsed.items() if path not in unreadable}

    exports = join_exports(parsed, probes, by_clock=bool(people.mentions))
    episodes = find_episodes(exports, probes)
    faults_of = {p: probes[p].faults for p in parsed if p in probes and probes[p].faults}
    written = write_patterns(
        [parsed] if exports == parsed else [parsed, exports],
        episodes,
        labels=not _has_spans(prober.files.sizes, parsed, probes),
        by_sensor=bool(faults_of),
    )
    if not written.patterns:
        raise InputError(
            "No pattern fits these files' names. Put them in a folder for each person."
        )
    if written.misplaced:
        to_do.append(f"check the person and the episode of {_some(written.misplaced, 3)}.")
    if unread := len(parsed.keys() - probes.keys()):
        to_do.append(
            f"{unread:,} files were grouped by their names alone. Check that files recorded "
            "together agree on {episode}."
        )
    entries = {pattern: _Entry(pattern) for pattern in written.patterns}
    for path, faults in reversed(faults_of.items()):
        if found := first_matching(written.patterns, path):
            entries[found[0]].to_do = faults
    entries |= _label_entries(written.patterns, parsed, probes)
    _add_exceptions(entries, paths, parsed, unreadable)
    return _Draft(list(entries.values()), {e.participant for e in parsed.values()}, probes, to_do)


def _kind_of(path: str) -> tuple[str, ...]:
    """Return what files that are read alike have in common."""
    names, suffix = split_path(path)
    words = (w.text for w in words_of(names[-1]) if w.meaning is Meaning.SENSOR)
    aside = "notes" if is_notes(path) else "labels" if may_be_label_file(path) else ""
    return suffix.casefold(), aside, *(word.casefold() for word in words if word.isalpha())


def _recordings(paths: Sequence[str], probes: Mapping[str, Probe]) -> list[str]:
    """Keep the files that hold samples, or may with options. Unread files follow their kind."""
    readable, sampled = set(), set()
    for path, probe in probes.items():
        if not probe.is_labels and probe.format != UNKNOWN_FORMAT:
            readable.add(split_path(path)[1].casefold())
        if probe.sensors:
            sampled.add(_kind_of(path))

    def is_recording(path: str) -> bool:
        probe, kind = probes.get(path), _kind_of(path)
        if probe and (probe.is_labels or probe.format == UNKNOWN_FORMAT):
            return False
        if kind[1]:
            return bool(probe.sensors) if probe else kind in sampled
        return kind[0] in readable

    return list(filter(is_recording, paths))


def _listed_people(prober: Prober) -> list[str]:
    """Return the ids in the participants table, even in one that has yet to be moved or renamed."""
    tables = filter(may_hold_consent, prober.files.sizes)
    for path in sorted(tables, key=lambda p: (metadata_role(p) is not FileRole.PARTICIPANTS, p))[
        :3
    ]:
        try:
            with prober.open(path) as source:
                return read_participant_ids(source)
        except InputError:
            continue  # `validate` says what is wrong with it
    return []


def _doubts_about(people: People, listed: Collection[str], recordings: Sequence[str]) -> list[str]:
    doubts = []
    found = {mention.name.casefold() for mention in people.mentions.values()}
    if not found and len(recordings) > 1:
        doubts.append(
            "no name here clearly stands for a person. If these are several people's files, put "
            "{participant} where the names tell them apart, or give each person a folder."
        )
    elif found and not people.sure:
        doubts.append(
            "the people are a guess. If these are sessions, activities or devices, write "
            "{episode9} for {participant}: one person counted as several gets less privacy."
        )
    if absent := [name for name in listed if name.casefold() not in found]:
        doubts.append(f"the participants table lists {_some(absent)}, but no file is named so.")
    if found and (strays := [path for path in recordings if path not in people.mentions]):
        doubts.append(
            f"these name no participant, and are left out: {_some(strays, 3)}. If they are "
            "someone's, name them as the others are, or add that person to the participants table."
        )
    return doubts


def _unreadable_extras(
    parsed: Mapping[str, ParsedPath], probes: Mapping[str, Probe]
) -> dict[str, tuple[str, tuple[str, ...]]]:
    """Find an export's minor files that never read, such as its button presses, with the fault."""
    tried = defaultdict(list)
    for path in sorted(parsed.keys() & probes.keys()):
        tried[parsed[path].sensor].append(probes[path])
    working = {parsed[p].episode for p in parsed.keys() & probes.keys() if probes[p].sensors}
    return {
        path: (each.sensor, own[0].faults)
        for path, each in parsed.items()
        if each.sensor
        and (each.episode in working or (working and path not in probes))
        and (own := tried.get(each.sensor))
        and all(probe.faults for probe in own)
        and not has_word(each.sensor, MAIN_SENSOR)
    }


def _has_spans(paths: Iterable[str], wanted: Collection[str], probes: Mapping[str, Probe]) -> bool:
    """Tell whether any recording has labelled spans, which a `{label}` would cover with its own."""
    if any(probe.is_labels or (probe.has_spans and p in wanted) for p, probe in probes.items()):
        return True
    names = RecordingNames(wanted)
    return any(
        names.labelled_by(path)
        for path in paths
        if path not in wanted and path not in probes and may_be_label_file(path)
    )


def _label_entries(
    patterns: Sequence[str], wanted: Collection[str], probes: Mapping[str, Probe]
) -> dict[str, _Entry]:
    """Bring in labels that are only called NAME.txt, which are left out without a pattern."""
    names, entries = RecordingNames(wanted), {}
    for path, probe in probes.items():
        if not probe.is_labels or may_be_label_file(path) or first_matching(patterns, path):
            continue
        if found := first_matching(patterns, next(iter(names.labelled_by(path)), "")):
            pattern = found[0].rpartition(".")[0] + suffix_of(path)
            entries[pattern] = _Entry(pattern)
    return entries


def _add_exceptions(
    entries: Mapping[str, _Entry],
    paths: Sequence[str],
    wanted: Mapping[str, ParsedPath],
    unreadable: Collection[str],
) -> None:
    """Keep each pattern from files that it would turn into episodes, people or errors."""
    patterns = list(entries)
    matches = {path: found for path in paths if (found := first_matching(patterns, path))}
    episodes = {matches[path][1] for path in wanted if path in matches}
    unwanted = defaultdict(list)
    for path in sorted(matches.keys() - wanted.keys()):
        # An episode takes its labels, and its app's notes and empty files, without harm.
        if matches[path][1] not in episodes or path in unreadable:
            for pattern in patterns:
                if first_matching([pattern], path):
                    unwanted[pattern].append(path)
    for pattern, own in unwanted.items():
        entry = entries[pattern]
        entry.pattern += exceptions_for(own, wanted, MAX_PATTERN_LENGTH - len(pattern))
        if kept := [path for path in own if first_matching([entry.pattern], path)]:
            entry.to_do = [*entry.to_do, f"this also matches {_some(kept, 3)}. Move those away."]


def _some(names: Iterable[str], most: int = 8) -> str:
    ordered = sorted(set(names) - {""})
    return ", ".join(ordered[:most]) + ", …" * (len(ordered) > most)


def _to_do(notes: Iterable[str]) -> str:
    return "".join(_comment(f"To do: {note}") for note in notes)


def _comment(text: str) -> str:
    printable = "".join(char if char.isprintable() else " " for char in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 96, break_on_hyphens=False))


def _inline(value: object) -> str:
    """Write a TOML value on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(own)}' for key, own in value.items())} }}"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
