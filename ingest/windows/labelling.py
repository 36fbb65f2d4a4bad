"""Gives each window its class from the spans that it lies in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ingest.common_labels.mapping import ensure_common_labels, label_parents
from ingest.common_labels.vocabulary import built_in_vocabulary, is_class, lineage, lookup_key
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.study.labels.spelling import label_key
from ingest.windows.options import WindowOptions

Codes = NDArray[np.int32]

# A class has a code from zero up. These say why a window has none.
UNLABELLED, MIXED, OTHER_CLASS, INVALID = -1, -2, -3, -4


@dataclass(frozen=True)
class Timeline:
    """The code from each edge to the next. The first edge is -inf, and the last inf."""

    edges_s: Floats
    codes: Codes

    def windows(self, start_s: float, firsts: NDArray[np.int64], options: WindowOptions) -> Codes:
        """Label the windows that begin at these samples, counted from `start_s`."""
        size = options.size
        edges = np.ceil((self.edges_s - start_s) * options.rate_hz - 1e-4)
        edges = edges.clip(0, firsts[-1] + size)
        codes, lengths = self.codes[np.diff(edges) > 0], np.diff(edges := np.unique(edges))
        best, most = np.full(len(firsts), UNLABELLED, np.int32), np.zeros(len(firsts))
        invalid = np.zeros(len(firsts), bool)
        for code in np.unique(codes).tolist():
            before = np.append(0, np.cumsum(lengths * (codes == code)))
            held = np.interp(firsts + size, edges, before) - np.interp(firsts, edges, before)
            best[held > most], most = code, np.maximum(most, held)
            invalid |= (code == INVALID) & (held > 0.5)
        best[most < (size if options.mixed == "drop" else size // 2 + 1) - 0.5] = MIXED
        best[invalid] = INVALID
        return best


@dataclass
class Labeller:
    """Names the classes of one set of windows, and numbers them as it meets them."""

    options: WindowOptions
    codes: dict[str, int] = field(default_factory=dict)
    met: set[str] = field(default_factory=set)  # the class of every span, were `classes` not given
    parents: dict[str, str] = field(default_factory=dict)

    def timeline(self, recording: Recording) -> Timeline:
        """Lay the spans out. Where they overlap, the shortest counts, unless one is invalid."""
        recording = ensure_common_labels(recording)
        parents, study = label_parents(recording), recording.attributes.get("study", "")
        self.parents |= parents
        distinct = {(span.label, span.common): span for span in recording.spans}
        code_of = {key: self._code(span, parents, study) for key, span in distinct.items()}
        spans = [
            (code == INVALID, span.start_s - span.end_s, code, span.start_s, span.end_s)
            for span in recording.spans
            if (code := code_of[span.label, span.common]) is not None
        ]
        edges_s = np.unique([-np.inf, np.inf, *(end_s for span in spans for end_s in span[3:])])
        codes = np.full(len(edges_s) - 1, UNLABELLED, np.int32)
        for *_, code, start_s, end_s in sorted(spans, key=lambda span: span[:2]):
            codes[slice(*np.searchsorted(edges_s, (start_s, end_s)))] = code
        return Timeline(edges_s, codes)

    def _code(self, span: Span, parents: Mapping[str, str], study: str) -> int | None:
        """Return the code of a span's class, or None if the span is to be ignored."""
        names = [span.label, *lineage(span.common, parents)]
        if _first_named(names, self.options.ignore):
            return None
        if not is_class(span.label):
            return INVALID
        name = span.common or label_key(span.label)
        if not span.common and built_in_vocabulary().find(name):
            # The contributor says that it is not the common label that it looks like.
            names = [name := f"{study}: {name}"]
        self.met.add(name)
        if self.options.classes is not None:
            name = _first_named(names, self.options.classes)
        return self.codes.setdefault(name, len(self.codes)) if name else OTHER_CLASS


def has_label(recording: Recording, wanted: Sequence[str]) -> bool:
    """Tell whether a span has one of these labels: as its own, its common one, or a parent."""
    parents = label_parents(recording)
    distinct = {(span.label, span.common) for span in recording.spans}
    return any(_first_named([own, *lineage(common, parents)], wanted) for own, common in distinct)


def _first_named(labels: list[str], wanted: Sequence[str]) -> str:
    """Return the one of `wanted` that names the earliest of these labels, or ""."""
    find = built_in_vocabulary().find
    named = {lookup_key(find(each)): each for each in wanted if find(each)}
    named |= {lookup_key(each): each for each in wanted}
    return next((named[key] for key in map(lookup_key, labels) if key in named), "")
