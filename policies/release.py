"""Decides which parts of a recording are released and in which form, and redacts it."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ingest.common_labels.mapping import parents_of, with_common_labels
from ingest.common_labels.vocabulary import Vocabulary, lineage
from ingest.recording import Recording, Series, Signal, Span, Stream
from ingest.stream_kinds import Kind
from ingest.study.episode_reader import EpisodeSummary
from ingest.unknown_columns import ColumnSummary, as_series, sanitize_unit
from policies.access_levels import DATA_TYPES, UNKNOWN_TYPE, Level
from policies.engine import Decision, decide
from policies.redaction.lazy_samples import MappedSamples
from policies.redaction.registry import find_transforms
from policies.redaction.transform import Columns, Transform, columns_of
from policies.release_forms import NO_LIMIT_HZ, ReleaseForm
from policies.request_facts import RequestFacts
from policies.rules import Rule
from policies.safe_labels import is_body_sound

_COLUMN = "column "  # and its number, as the key of a reviewed column


@dataclass(frozen=True)
class OfferedStream:
    """A stream or a reviewed column, as the episode's summary describes it."""

    key: str
    name: str
    data_type: str
    kind: Kind | None  # None: a reviewed column
    columns: Columns
    rate_hz: float
    fastest_rate_hz: float
    bone_conduction: bool = False
    held: bool = False

    @property
    def column_names(self) -> tuple[str, ...]:
        """Each channel's name in rules, as in `acc.x`. The part before the dot names them all."""
        if self.kind is None:
            return (self.name,)
        return tuple(f"{self.kind}.{name}" for name, _ in self.columns)


@dataclass(frozen=True)
class ReleasedSignal:
    """One signal of a release, as it is announced beforehand."""

    name: str
    columns: Columns
    rate_hz: float
    description: str


@dataclass(frozen=True)
class StreamDecision:
    offered: OfferedStream
    facts: RequestFacts
    decision: Decision

    @cached_property
    def form(self) -> ReleaseForm:
        offered, dropped, settings = self.offered, self.decision.dropped, self.decision.settings
        if offered.kind is None:
            kept = tuple(name for name, _ in offered.columns if offered.name not in dropped)
        else:
            kept = kept_channels(offered.kind, [name for name, _ in offered.columns], dropped)
        level = self.decision.form_level
        if level is Level.FULL and offered.fastest_rate_hz <= settings.max_rate_hz:
            settings = replace(settings, max_rate_hz=NO_LIMIT_HZ)
        return ReleaseForm(offered.name, offered.data_type, level, kept, settings, offered.kind)

    @cached_property
    def outputs(self) -> tuple[ReleasedSignal, ...]:
        """The signals that are released of it, which may be none."""
        form, offered = self.form, self.offered
        kept = tuple(column for column in offered.columns if column[0] in form.channels)
        return tuple(
            ReleasedSignal(
                _output_name(form, each),
                each.columns(kept),
                each.rate_hz if each.summarizes else min(each.rate_hz, offered.rate_hz),
                each.description,
            )
            for each in find_transforms(form)
            if each.columns(kept)
        )

    @property
    def level(self) -> Level:
        return effective_level(self.form)

    @property
    def is_whole(self) -> bool:
        """Whether the rules leave all of its channels."""
        return len(self.form.channels) == len(self.offered.columns)

    @property
    def discloses(self) -> frozenset[str]:
        """The data types that its recipient then has. Speech left in it counts as audio."""
        if not self.outputs:
            return frozenset()
        return frozenset([self.offered.data_type, *["audio"] * self.decision.with_speech])


@dataclass(frozen=True)
class Release:
    """Everything that is released of one episode."""

    forms: Mapping[str, ReleaseForm]  # by the key of each stream or column
    labels: frozenset[str] = frozenset()
    # The keys of the other motion that vertical acceleration stands for. Its labels still go out.
    replaced: frozenset[str] = frozenset()
    # The common label of each of `labels` that has one. None leaves it to the built-in vocabulary.
    common: Mapping[str, str] | None = None
    parents: Mapping[str, str] = field(default_factory=dict)  # of those, and of theirs

    @property
    def common_labels(self) -> frozenset[str]:
        """The common labels of the released labels, and all that they are kinds of."""
        names = (self.common or {}).values()
        return frozenset(each for name in names for each in lineage(name, self.parents))

    def mapped(self, common_label: Callable[[str], str], vocabulary: Vocabulary) -> Self:
        """Give the released labels their common ones. A withheld label is never looked up."""
        common = {label: name for label in sorted(self.labels) if (name := common_label(label))}
        return replace(self, common=common, parents=parents_of(common.values(), vocabulary))

    def unmapped(self) -> Self:
        return replace(self, common=None, parents={})

    def covers(self, other: Self) -> bool:
        sampled = {key for key, form in self.forms.items() if form.level >= Level.REDUCED}
        return (
            self.labels >= other.labels
            and (self.common or {}).items() >= (other.common or {}).items()
            and self.replaced | sampled >= other.replaced
            and all(k in self.forms and self.forms[k].covers(f) for k, f in other.forms.items())
        )

    def to_json(self) -> dict[str, Any]:
        forms = {key: form.to_json() for key, form in self.forms.items()}
        data = {"forms": forms, "labels": sorted(self.labels), "replaced": sorted(self.replaced)}
        if self.common is None:  # stored digests were made of exactly these keys
            return data
        return data | {"common": dict(self.common), "parents": dict(self.parents)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        forms = {key: ReleaseForm.from_json(form) for key, form in data["forms"].items()}
        labels, replaced = frozenset(data["labels"]), frozenset(data.get("replaced", ()))
        return cls(forms, labels, replaced, data.get("common"), data.get("parents", {}))


def kept_channels(kind: Kind, channels: Sequence[str], dropped: Collection[str]) -> tuple[str, ...]:
    """Return the channels that no rule drops, and that would not give a dropped one back."""
    sensors = (kind.value, *kind.spec.fused_from)
    if kind is Kind.ORIENTATION:  # each component mixes all axes, and follows from the other three
        return () if any(name.split(".")[0] in sensors for name in dropped) else tuple(channels)
    return tuple(
        channel
        for channel in channels
        if not any(each in dropped or f"{each}.{channel}" in dropped for each in sensors)
    )


def effective_level(form: ReleaseForm) -> Level:
    """Return the level to show. `full` means as recorded, so anything changed is `reduced`."""
    changed = form.settings.max_rate_hz < NO_LIMIT_HZ or form.is_vertical_only
    return min(form.level, Level.REDUCED) if changed else form.level


def describe_forms(release: Release) -> list[dict[str, Any]]:
    """Build the record of transforms that is released with an episode."""
    return [
        {
            "source": form.name,
            "data_type": form.data_type,
            "level": str(effective_level(form)),
            "channels": list(form.channels),
            "transforms": [each.description for each in find_transforms(form)],
        }
        for form in release.forms.values()
    ]


def list_offered(
    summary: EpisodeSummary,
    type_of_kind: Callable[[Kind], str | None] = DATA_TYPES.__getitem__,
    review_of: Callable[[ColumnSummary], tuple[str, str] | None] = lambda column: None,
) -> tuple[OfferedStream, ...]:
    """List the streams and reviewed columns that an episode offers.

    `review_of` gives a column's released name and data type. Each gives None for held data.
    """
    offered = [
        OfferedStream(
            s.name,
            s.name,
            type_of_kind(s.kind) or DATA_TYPES[s.kind],
            s.kind,
            tuple(zip(s.channel_names, s.units, strict=True)),
            s.rate_hz,
            s.fastest_rate_hz,
            s.bone_conduction,
            held=type_of_kind(s.kind) is None,
        )
        for s in summary.streams
    ]
    for number, column in enumerate(summary.columns):
        if not column.unfit and (review := review_of(column)):
            name, data_type = review
            key, rates_hz = f"{_COLUMN}{number}", (column.rate_hz, column.fastest_rate_hz)
            offered.append(
                OfferedStream(
                    key, name, data_type, None, ((name, sanitize_unit(column.unit)),), *rates_hz
                )
            )
    return tuple(offered)


def decide_stream(
    rules: Sequence[Rule], facts: RequestFacts, offered: OfferedStream
) -> StreamDecision:
    """Decide one stream's access. `facts` has the requester, study and episode length."""
    facts = replace(
        facts,
        data_type=offered.data_type,
        rate_hz=offered.fastest_rate_hz,
        bone_conduction=offered.bone_conduction,
        held=offered.held,
    )
    return StreamDecision(offered, facts, decide(rules, facts))


def plan_release(
    summary: EpisodeSummary, decisions: Sequence[StreamDecision], confirmed: Callable[[str], bool]
) -> Release:
    forms = {each.offered.key: each.form for each in decisions if each.outputs}
    kinds = {stream.name: stream.kind for stream in summary.streams}
    release = Release(forms, replaced=_replaced_by_vertical(decisions))
    shown = _released_kinds(release, kinds, len(summary.columns))
    labels = (
        label for label, about in summary.label_sources if _may_release_label(label, about, shown)
    )
    return replace(release, labels=frozenset(filter(confirmed, labels))) if forms else release


def redact(recording: Recording, release: Release) -> Recording:
    """Build what `release` names, each in its form, timed from the first released sample.

    The result is built from nothing, so the clock, attributes and unreviewed data are never in it.
    If it has spans, its only attribute has the parents of their common labels.
    """
    streams: list[Stream] = []
    series: dict[str, Series] = {}
    for signal, form in _sources(recording, release):
        for transform in find_transforms(form):
            result = transform.apply(signal) if transform.columns(columns_of(signal)) else None
            if isinstance(result, Stream):
                streams.append(result)
            elif result is not None:
                # A column may have been reviewed under a name that has since become a kind's.
                taken = [*Recording(tuple(streams)).named_streams(), *series]
                name = _unique_name(_output_name(form, transform), taken)
                series[name] = replace(result, name=name, data_type=form.data_type)
    released = Recording(tuple(streams), series=tuple(series.values()))
    spans = tuple(_spans(recording, release, released)) if released.signals else ()
    vocabulary = None if release.common is None else Vocabulary(release.parents, {})
    if spans:
        released = with_common_labels(replace(released, spans=spans), release.common, vocabulary)
    return released.from_first_sample()


def _sources(recording: Recording, release: Release) -> Iterator[tuple[Signal, ReleaseForm]]:
    for name, stream in recording.named_streams().items():
        if form := release.forms.get(name):
            kept = [index for index, c in enumerate(stream.channels) if c in form.channels]
            if len(kept) < len(stream.channels):
                channels = tuple(stream.channels[index] for index in kept)
                samples = MappedSamples(stream.samples, partial(np.take, indices=kept, axis=1))
                stream = replace(stream, samples=samples, channels=channels)
            if stream.bone_conduction:  # also for a form that no decision made
                form = replace(form, settings=replace(form.settings, rounded=True))
            yield stream, form
    for number, column in enumerate(recording.unknown):
        if form := release.forms.get(f"{_COLUMN}{number}"):
            yield as_series(column, form.name, form.data_type), form


def _spans(recording: Recording, release: Release, released: Recording) -> Iterator[Span]:
    kinds = {name: stream.kind for name, stream in recording.named_streams().items()}
    shown = _released_kinds(release, kinds, len(recording.unknown))
    first_s, end_s = released.start_s, released.start_s + released.duration_s
    for span in recording.spans:
        if span.label not in release.labels or not _may_release_label(
            span.label, span.about, shown
        ):
            continue
        if not span.about and span.end_s - span.start_s >= recording.duration_s - 1e-6:
            yield Span(first_s, end_s, span.label)  # its own end would tell more than features do
        elif shown and span.start_s <= end_s and span.end_s >= first_s:
            yield Span(max(span.start_s, first_s), min(span.end_s, end_s), span.label)


def _replaced_by_vertical(decisions: Sequence[StreamDecision]) -> frozenset[str]:
    """List the motion that would be released as samples, were it not for `vertical_only`."""
    sampled = [
        each
        for each in decisions
        if each.form.is_vertical_only and each.level >= Level.REDUCED and each.form.channels
    ]
    if not any(each.outputs for each in sampled):
        return frozenset()
    return frozenset(each.offered.key for each in sampled if not each.outputs)


def _released_kinds(release: Release, kinds: Mapping[str, str], columns: int) -> dict[str, Level]:
    """Map each kind whose streams are all released as samples to its lowest level."""
    kinds = {**kinds, **{f"{_COLUMN}{number}": UNKNOWN_TYPE for number in range(columns)}}
    levels = dict.fromkeys(release.replaced, Level.REDUCED)
    levels |= {key: effective_level(form) for key, form in release.forms.items()}
    lowest: dict[str, Level] = {}
    for key, kind in kinds.items():
        level = levels.get(key, Level.NONE)
        lowest[kind] = min(level, lowest.get(kind, level))
    return {kind: level for kind, level in lowest.items() if level >= Level.REDUCED}


def _may_release_label(label: str, about: Sequence[str], shown: Mapping[str, Level]) -> bool:
    """Return whether a label may be released, which needs all the data that it labels.

    On reduced audio, a label could be the very words that were spoken.
    """
    if not shown.keys() >= set(about):
        return False
    return Kind.AUDIO not in about or shown[Kind.AUDIO] is Level.FULL or is_body_sound(label)


def _output_name(form: ReleaseForm, transform: Transform) -> str:
    return form.name + (transform.suffix or ("_features" if transform.summarizes else ""))


def _unique_name(name: str, taken: Collection[str]) -> str:
    candidates = (name if n == 1 else f"{name}_{n}" for n in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate not in taken)
