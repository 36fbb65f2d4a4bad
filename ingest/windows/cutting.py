"""Decides where each window lies and what its class is, and counts what is left out."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from ingest.common_labels.vocabulary import lineage
from ingest.errors import InputError, quoted
from ingest.recording import Recording
from ingest.windows import labelling
from ingest.windows.gravity_frame import shows_gravity
from ingest.windows.labelling import Labeller
from ingest.windows.options import WindowOptions
from ingest.windows.runs import Columns, overlaps
from ingest.windows.sample_reader import SampleReader, Stretch
from ingest.windows.sensors import Layout, plan_layout
from ingest.windows.summary import LeftOut, WindowSummary
from ingest.windows.window_sets import PLACE, LazyWindows, Origin, Windows

_REASONS = {
    labelling.UNLABELLED: "no label",
    labelling.MIXED: "mixed labels",
    labelling.OTHER_CLASS: "another class",
    labelling.INVALID: "marked as invalid",
}


def cut_windows(recordings: Sequence[Recording], options: WindowOptions) -> Windows:
    return plan_windows(recordings, options).load()


def plan_windows(recordings: Sequence[Recording], options: WindowOptions) -> LazyWindows:
    """Place and label the windows. Attributes give each recording's study, person and episode."""
    # Until glibc has freed one large array, it hands each block's small ones back to the system,
    # and fetching their pages again takes longer than resampling. This array's are never touched.
    np.empty(1 << 23, np.uint8)
    layout = plan_layout(options, _each_of(recordings))
    plan = _Plan(options, layout, Labeller(options))
    for position, recording in enumerate(_each_of(recordings)):
        plan.add(position, recording)
    classes, places = plan.classified()
    summary = plan.summary(classes, places)
    _warn_of_losses(summary, options, plan.labeller)
    reader = SampleReader(options, layout, plan.stretches, owner=recordings)
    about = (options, layout.channels, layout.units, classes, summary)
    return LazyWindows(*about, plan.origins, places, reader)


@runtime_checkable
class _InFiles(Protocol):
    def read_lazily(self, position: int, /) -> Recording: ...


def _each_of(recordings: Sequence[Recording]) -> Iterator[Recording]:
    if isinstance(recordings, _InFiles):
        return map(recordings.read_lazily, range(len(recordings)))
    return iter(recordings)


@dataclass
class _Plan:
    options: WindowOptions
    layout: Layout
    labeller: Labeller
    origins: list[Origin] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)
    places: list[NDArray[np.void]] = field(default_factory=lambda: [np.empty(0, PLACE)])
    # The windows that each episode lost, by study and reason.
    lost: dict[tuple[str, str], list[int]] = field(default_factory=lambda: defaultdict(list))
    slowest_hz: dict[int, float] = field(default_factory=dict)

    def add(self, position: int, recording: Recording) -> None:
        about, options = recording.attributes, self.options
        person = about.get("person") or about.get("participant") or str(position)
        origin = Origin(about.get("study", ""), person, about.get("episode") or str(position))
        self.origins.append(origin)
        timeline = self.labeller.timeline(recording)
        columns, why_not = self._usable_columns(recording, origin)
        if why_not:
            possible = options.count_in(self._samples_in(recording.duration_s))
            self.lost[origin.study, why_not].append(possible)
            return
        signals = [each.signal for each in columns.values()]
        self.slowest_hz[position] = min(signal.rate_hz for signal in signals)
        found = 0
        for runs in overlaps([each.runs() for each in columns.values()]):
            start_s = max(run.start_s for run in runs)
            samples = self._samples_in(min(run.end_s for run in runs) - start_s)
            if not (count := options.count_in(samples)):
                continue
            places = np.empty(count, PLACE)
            places["recording"], places["stretch"] = position, len(self.stretches)
            places["first"] = np.floor(np.arange(count) * options.step + 1e-6)
            places["start_s"] = start_s + places["first"] / options.rate_hz
            places["label"] = timeline.windows(start_s, places["first"], options)
            self.places.append(places)
            own = dict(zip(columns, runs, strict=True))
            self.stretches.append(Stretch(start_s, samples, columns, own))
            found += count
        whole_s = max(s.end_s for s in signals) - min(s.start_s for s in signals)
        if not (possible := options.count_in(self._samples_in(whole_s))):
            self.lost[origin.study, "shorter than a window"].append(0)
        elif found < possible:
            self.lost[origin.study, "a sensor has a gap, or is not running"].append(
                possible - found
            )

    def classified(self) -> tuple[tuple[str, ...], NDArray[np.void]]:
        """Drop the windows that have no class, and number the classes in their final order."""
        places, options, codes = np.concatenate(self.places), self.options, self.labeller.codes
        names = {code: name for name, code in codes.items()}
        unasked = options.unlabelled is None and not (self.labeller.met or options.classes)
        if options.unlabelled == "keep" or unasked:
            names[labelling.UNLABELLED] = ""
        kept = np.isin(places["label"], list(names))
        dropped = places[~kept]
        counts = Counter(zip(dropped["recording"].tolist(), dropped["label"].tolist(), strict=True))
        for (position, code), count in counts.items():
            self.lost[self.origins[position].study, _REASONS[code]].append(count)
        places = places[kept]
        used, numbers = np.unique(places["label"], return_inverse=True)
        present = [names[code] for code in used.tolist()]
        classes = tuple(dict.fromkeys([*(options.classes or ()), *sorted(present)]))
        places["label"] = np.array([classes.index(name) for name in present], np.int32)[numbers]
        return classes, places

    def summary(self, classes: Sequence[str], places: NDArray[np.void]) -> WindowSummary:
        kept: dict[str, Counter[str]] = {origin.study: Counter() for origin in self.origins}
        upsampled: dict[str, float] = {}
        pairs = places["recording"].astype(np.int64) * len(classes) + places["label"]
        for pair, count in zip(*np.unique(pairs, return_counts=True), strict=True):
            position, number = divmod(int(pair), len(classes))
            study, rate_hz = self.origins[position].study, self.slowest_hz[position]
            kept[study][classes[number]] += int(count)
            if rate_hz < min(0.95 * self.options.rate_hz, upsampled.get(study, math.inf)):
                upsampled[study] = rate_hz
        return WindowSummary(
            {study: dict(sorted(counts.items())) for study, counts in kept.items()},
            tuple(LeftOut(*key, len(each), sum(each)) for key, each in sorted(self.lost.items())),
            upsampled,
            {
                name: parent
                for name in (() if self.options.classes else classes)
                for parent in lineage(name, self.labeller.parents)[1:]
                if parent in classes
            },
        )

    def _samples_in(self, duration_s: float) -> int:
        return math.floor(duration_s * self.options.rate_hz + 0.01)

    def _usable_columns(
        self, recording: Recording, origin: Origin
    ) -> tuple[Mapping[str, Columns], str]:
        """Return the columns of each sensor to be read, or why the episode is left out."""
        columns, lacking = self.layout.find(recording)
        for sensor in self.layout.sensors:
            if sensor.name in columns and (acc := sensor.turned_by):
                if acc in columns and not shows_gravity(columns[acc]):
                    lacking[sensor.name] = f"{acc} shows no gravity"
                elif acc not in columns:
                    lacking[sensor.name] = lacking[acc]
        columns = {name: each for name, each in columns.items() if name not in lacking}
        why = "; ".join(dict.fromkeys(lacking.values()))
        if why and self.options.missing == "error":
            raise InputError(
                f"{origin.study}, episode {origin.episode}: {why}. Ask for other sensors, or pass "
                'missing="drop" or "nan".'
            )
        shown = any(name in columns for name, _ in self.layout.shown)
        return columns, "" if shown and self.options.missing == "nan" else why


def _warn_of_losses(summary: WindowSummary, options: WindowOptions, labeller: Labeller) -> None:
    """Warn where a whole study or class is absent, which a score would not show."""
    notes = []
    for study in (study for study, classes in summary.kept.items() if not classes):
        reasons = ", ".join(each.reason for each in summary.left_out if each.study == study)
        notes.append(f"{study or 'The recordings'} gave no windows ({reasons}).")
    present = {name for classes in summary.kept.values() for name in classes}
    if absent := [quoted(name) for name in options.classes or () if name not in present]:
        labels = ", ".join(sorted(labeller.met)[:30]) or "none"
        notes.append(f"No window has the class {' or '.join(absent)}. The labels are: {labels}.")
    if notes:
        warnings.warn(" ".join([*notes, "See `summary`."]), stacklevel=4)
