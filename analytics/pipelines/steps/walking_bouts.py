"""Groups peak times into walking bouts, events and measures, the same way for every method."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from analytics.pipelines.interface import Analysis, Measures, UnfitInput
from analytics.pipelines.resampling import Stretch
from ingest.recording import Span
from ingest.sample_rates import Floats

Mask = NDArray[np.bool_]

MIN_STRETCH_S = 2.0
MIN_STEP_S = 0.25
MAX_STEP_S = 1.25
MIN_STEPS = 6  # in a bout
MIN_STEADY_STEPS = 4
MIN_END_SIZE = 0.25  # a bout's first and last step, as a share of its usual size
NEIGHBOURS = 4  # on each side of a step, in the running median
MAX_UNEVENNESS = 0.15  # the usual change of an interval from one beat to the next, as a logarithm
MAX_UNEVEN_STEPS = 10  # steps beside an even beat: starts, turns and doorways break it


def require_stretches(stretches: Iterable[Stretch], of_what: str) -> list[Stretch]:
    if found := list(stretches):
        return found
    raise UnfitInput(f"steps need at least {MIN_STRETCH_S:g} s of unbroken {of_what}")


def split_at_pauses(times_s: Floats, pause_s: float = MAX_STEP_S) -> list[NDArray[np.intp]]:
    """Split the times at pauses, and return the indices of each group."""
    groups = np.split(np.arange(len(times_s)), np.flatnonzero(np.diff(times_s) > pause_s) + 1)
    return [group for group in groups if len(group)]


def running_median(values: Floats) -> Floats:
    """Return the median around each step, so that one stumble or glance decides nothing."""
    padded = np.pad(values, NEIGHBOURS, mode="reflect")
    return np.asarray(np.median(sliding_window_view(padded, 2 * NEIGHBOURS + 1), axis=1))


def unevenness(values: Floats, lag: int) -> Floats:
    """Return the median log change of a positive value from one step to the `lag`th next."""
    changes = np.abs(np.log(values[lag:] / values[:-lag]))
    return running_median(np.pad(changes, (0, lag), mode="reflect"))


def even_beat(times_s: Floats, lag: int) -> Mask:
    intervals_s = np.pad(np.diff(times_s), (1, 0), mode="reflect")
    return unevenness(intervals_s, lag) <= MAX_UNEVENNESS


def steady_bouts(
    times_s: Floats, sizes: Floats, steplike: Mask, is_steady: Callable[[Floats, Floats], Mask]
) -> Iterator[Floats]:
    """Yield runs of mostly step-like peaks, around those steady in their times and sizes."""
    for group in split_at_pauses(times_s):
        if len(group) < MIN_STEPS:
            continue
        mostly_steps = running_median(steplike[group].astype(np.float64)) > 0.5
        steady = mostly_steps & is_steady(times_s[group], sizes[group])
        kept = mostly_steps & ndimage.maximum_filter1d(steady, 2 * MAX_UNEVEN_STEPS + 1)
        for run in np.split(np.arange(len(group)), np.flatnonzero(np.diff(kept)) + 1):
            if steady[run].sum() >= MIN_STEADY_STEPS:
                yield from trim_bout(times_s[group[run]], sizes[group[run]])


def trim_bout(times_s: Floats, sizes: Floats) -> Iterator[Floats]:
    """Yield the bout, if long enough, without the ringing of body and filter at its ends."""
    first, last = np.flatnonzero(sizes >= MIN_END_SIZE * np.median(sizes))[[0, -1]]
    if last + 1 - first >= MIN_STEPS:
        yield times_s[first : last + 1]


def analysis_of(groups_s: Iterable[Floats]) -> Analysis:
    """Build events and measures from groups of step times. A lone step makes no bout."""
    events = []
    for group_s in groups_s:
        if len(group_s) > 1:
            events.append(Span(float(group_s[0]), float(group_s[-1]), "bout"))
        events += [Span(at_s, at_s, "step") for at_s in group_s.tolist()]
    return Analysis(measures_of([events]), tuple(events))


def measures_of(episodes: Iterable[Sequence[Span]]) -> Measures:
    """Compute steps and cadence. Cadence counts only time in bouts, so pauses do not lower it."""
    steps, intervals, stepping_s = 0, 0, 0.0
    for events in episodes:
        steps_s = np.sort([event.start_s for event in events if event.label == "step"])
        steps += len(steps_s)
        for bout in (event for event in events if event.label == "bout"):
            first, last = np.searchsorted(steps_s, [bout.start_s, bout.end_s]).tolist()
            intervals += last - first
            stepping_s += bout.end_s - bout.start_s
    return {"steps": steps, "cadence_spm": 60 * intervals / stepping_s if stepping_s else None}
