"""Measures whether content fingerprints find changed copies, and never confuse two people.

Run with `python -m benchmarks.fingerprints DATA`, where DATA holds study folders. Each change is
saved as a file and read back by EarShare's readers. A dash marks a change that does not apply.
"""

import argparse
import io
import tempfile
import time
import tracemalloc
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import soundfile

from ingest.content_fingerprints import content_fingerprints
from ingest.errors import InputError
from ingest.formats.registry import open_file, read_source
from ingest.hdf5 import recording_chunks
from ingest.input_limits import Limits
from ingest.reader_interface import ReadOptions, Source
from ingest.recording import Recording, Stream
from ingest.signal_quality import assess_quality
from ingest.stream_kinds import DEGREE, GRAVITY, Kind
from ingest.study.folder_or_zip import open_study
from ingest.study.validation import load_plan, read_episodes

MIN_CLIPPED_S = 30
OTHER_UNITS = {Kind.ACC: ("g", GRAVITY), Kind.GYRO: ("deg/s", DEGREE)}

Copy = Callable[[Stream], Recording | None]  # None: the change does not apply to this stream
Person = tuple[str, str]  # study and participant


def read_back(content: bytes, options: ReadOptions | None = None) -> Recording:
    source = Source("copy", io.BytesIO(content), options or ReadOptions())
    with source.resources:
        return read_source(source).recording.loaded()


def table(titles: Sequence[str], values: Any, number: str = "%.9g") -> str:
    row = ",".join([number] * len(titles))
    return "\n".join([",".join(titles), *(row % tuple(each) for each in values.tolist()), ""])


def as_csv(
    stream: Stream, number: str = "%.9g", other_unit: bool = False, european: bool = False
) -> Recording | None:
    """Save a stream without its time stamps."""
    if stream.kind is Kind.AUDIO or (other_unit and stream.kind not in OTHER_UNITS):
        return None
    unit, factor = OTHER_UNITS[stream.kind] if other_unit else (stream.unit, 1.0)
    if stream.kind.spec.channels:
        names = [f"{stream.kind}_{channel}" for channel in stream.channels]
    else:
        names = [f"{stream.kind}{n}" for n in range(1, len(stream.channels) + 1)]
    text = table(names, stream.values.astype(np.float64) / factor, number)
    if european:
        text = text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    options = ReadOptions(
        units={stream.kind.value: unit},
        rate_hz=stream.rate_hz,
        decimal="," if european else None,
    )
    return read_back(text.encode(), options)


def as_audio(stream: Stream, container: str = "WAV", subtype: str = "PCM_16") -> Recording:
    file = io.BytesIO()
    soundfile.write(file, stream.values, round(stream.rate_hz), subtype, format=container)
    return read_back(file.getvalue())


def saved(stream: Stream) -> Recording | None:
    return as_audio(stream) if stream.kind is Kind.AUDIO else as_csv(stream)


def part(stream: Stream, first: int, end: int) -> Recording | None:
    return saved(replace(stream, samples=stream.samples[first:end], stamps_s=None))


def trimmed(stream: Stream) -> Recording | None:
    """Cut a second off each end, or a tenth of a recording of under ten seconds."""
    cut = min(round(stream.rate_hz), len(stream) // 10)
    return part(stream, cut, len(stream) - cut)


def clip(stream: Stream, duration_s: float) -> Recording | None:
    if len(stream) < MIN_CLIPPED_S * stream.rate_hz:
        return None
    count = round(duration_s * stream.rate_hz)
    first = (len(stream) - count) // 2
    return part(stream, first, first + count)


def other_dialect(stream: Stream) -> Recording | None:
    return as_audio(stream, "FLAC") if stream.kind is Kind.AUDIO else as_csv(stream, european=True)


def other_scale(stream: Stream) -> Recording | None:
    """Save with a wrong scale, offset, sign and rate, and with the channels in reverse order."""
    values = (0.01 - 0.3 * stream.values[:, ::-1]).astype(np.float32)
    wrong = replace(stream, samples=values, rate_hz=2 * stream.rate_hz, stamps_s=None)
    if stream.kind is Kind.AUDIO:
        return as_audio(wrong, subtype="FLOAT")
    return read_back(table([f"column {n}" for n in range(values.shape[1])], values).encode())


def one_column(stream: Stream) -> Recording | None:
    """Keep the first channel, under a name that no reader knows."""
    if stream.kind is Kind.AUDIO:
        return None
    return read_back(table(["reading"], stream.values[:, :1]).encode())


CHANGES: dict[str, Copy] = {
    "trimmed": trimmed,
    "first half": lambda stream: part(stream, 0, len(stream) // 2),
    "last half": lambda stream: part(stream, len(stream) // 2, len(stream)),
    "10 s clip": partial(clip, duration_s=10),
    "5 s clip": partial(clip, duration_s=5),
    "CRLF and ; or FLAC": other_dialect,
    "HDF5": lambda stream: read_back(b"".join(recording_chunks(Recording((stream,))))),
    "scale, sign, order": other_scale,
    "one column": one_column,
    "%.6g in g, deg/s": partial(as_csv, number="%.6g", other_unit=True),
    "%.4f": partial(as_csv, number="%.4f"),
    "%.3f": partial(as_csv, number="%.3f"),
    "%.3f in g, deg/s": partial(as_csv, number="%.3f", other_unit=True),
}


@dataclass
class StudyResult:
    name: str
    counts: list[int] = field(default_factory=list)
    without: list[str] = field(default_factory=list)  # the episodes that have no fingerprint
    tried: Counter[str] = field(default_factory=Counter)
    matched: Counter[str] = field(default_factory=Counter)
    refused: Counter[str] = field(default_factory=Counter)
    people: dict[str, set[Person]] = field(default_factory=lambda: defaultdict(set))
    read_s: float = 0.0
    fingerprint_s: float = 0.0


def study_folders(data: Path) -> list[Path]:
    manifests = [*sorted(data.glob("*/study.toml")), *sorted(data.glob("more/*/study.toml"))]
    return [manifest.parent for manifest in manifests]


def measure_study(folder: Path, max_changed: int | None = None) -> StudyResult:
    """Fingerprint every episode, and change those that have a fingerprint, up to `max_changed`."""
    result, changed = StudyResult(folder.name), 0
    with open_study(folder, Limits()) as files:
        start = time.perf_counter()
        for reading in read_episodes(files, *load_plan(files), Limits()):
            read = time.perf_counter()
            recording = reading.recording or Recording(())
            original = content_fingerprints(recording)
            result.read_s += read - start
            result.fingerprint_s += time.perf_counter() - read
            result.counts.append(len(original))
            for fingerprint in original:
                result.people[fingerprint].add((folder.name, reading.plan.participant))
            if not original:
                rows = max(map(len, recording.streams), default=0)
                result.without.append(f"{reading.plan.paths[0]} ({rows} rows)")
            elif max_changed is None or changed < max_changed:
                changed += 1
                _try_changes(recording.loaded(), original, result)
            start = time.perf_counter()
    return result


def _try_changes(recording: Recording, original: frozenset[str], result: StudyResult) -> None:
    for name, change in CHANGES.items():
        streams = recording.streams[:1] if change is one_column else recording.streams
        try:
            copies = [copy for copy in map(change, streams) if copy is not None]
        except InputError:
            result.refused[name] += 1
            continue
        if copies:
            whole = Recording(
                tuple(stream for copy in copies for stream in copy.streams),
                unknown=tuple(column for copy in copies for column in copy.unknown),
            )
            result.tried[name] += 1
            result.matched[name] += bool(original & content_fingerprints(whole))


def confused_people(results: Sequence[StudyResult]) -> Counter[tuple[Person, ...]]:
    """Count the fingerprints that each pair of people shares, within and across studies."""
    people: dict[str, set[Person]] = defaultdict(set)
    for result in results:
        for fingerprint, holders in result.people.items():
            people[fingerprint] |= holders
    return Counter(pair for each in people.values() for pair in combinations(sorted(each), 2))


def report(results: Sequence[StudyResult]) -> Iterator[str]:
    confused = confused_people(results)
    titles = ["Study", "Episodes", "Without", "Median count", *CHANGES, "Confused", "Time / read"]
    yield f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|"
    for each in results:
        cells = [each.name, len(each.counts), len(each.without), round(median(each.counts))]
        cells += [f"{each.matched[c]}/{each.tried[c]}" if each.tried[c] else "-" for c in CHANGES]
        cells.append(sum(any(study == each.name for study, _ in pair) for pair in confused))
        yield f"| {' | '.join(map(str, cells))} | {each.fingerprint_s / each.read_s:.1f} |"
    yield ""
    for change in CHANGES:
        matched = sum(each.matched[change] for each in results)
        yield f"{change}: {matched} of {sum(each.tried[change] for each in results)}"
    for each in results:
        yield from (f"No fingerprint: {each.name}/{episode}" for episode in each.without)
        yield from (f"Refused by a reader: {each.name}, {c}: {n}" for c, n in each.refused.items())
    people = {person for each in results for holders in each.people.values() for person in holders}
    total = sum(sum(each.counts) for each in results)
    yield f"{total:,} fingerprints of {len(people)} people. Pairs confused: {len(confused)}"
    yield from (f"  {pair}: {count} fingerprints" for pair, count in confused.items())


def long_audio_cost(minutes: int = 60, rate_hz: int = 16_000) -> str:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.wav")
        with soundfile.SoundFile(path, "w", rate_hz, 1) as file:
            for _ in range(minutes):
                file.write(rng.normal(0, 0.1, 60 * rate_hz))
        start = time.perf_counter()
        with open_file(path) as reading:
            assess_quality(reading.recording)
            read = time.perf_counter()
            count = len(content_fingerprints(reading.recording))
            taken_s = time.perf_counter() - read
            tracemalloc.start()
            content_fingerprints(reading.recording)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
    return (
        f"{minutes} min of noise in a WAV at {rate_hz} Hz: {count} fingerprints in {taken_s:.1f} s "
        f"and {peak / 1e6:.0f} MB. Reading and checking it takes {read - start:.1f} s."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--max-changed", type=int, help="episodes to change in each study")
    arguments = parser.parse_args()
    if not (folders := study_folders(arguments.data)):
        parser.error(f"{arguments.data} holds no study folder.")
    results = [measure_study(folder, arguments.max_changed) for folder in folders]
    print(*report(results), long_audio_cost(), sep="\n")


if __name__ == "__main__":
    main()
