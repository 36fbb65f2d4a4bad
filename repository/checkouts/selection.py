"""What a requester asks for, and which of it each study gives them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from uuid import UUID

from ingest.errors import InputError, quoted
from ingest.study.labels.spelling import label_key
from ingest.study.manifest import Environment
from policies.access_levels import BUILT_IN_TYPES, DATA_TYPES, PARTICIPANTS
from policies.attributes.filters import Filter, parse_filter, select
from policies.attributes.participant_table import ParticipantTable
from policies.release import Release
from repository.access.gateway import Access, EpisodeAccess
from repository.access.models import DataType
from repository.checkouts.models import Format

MAX_TERMS = 50  # of each kind


@dataclass(frozen=True)
class Selection:
    """The filters of a checkout request.

    Within a field any value may match, except in `where`, where all must. Empty means any.
    """

    data_types: Sequence[str] = ()
    labels: Sequence[str] = ()
    environments: Sequence[str] = ()
    where: Sequence[str] = ()
    format: str = Format.HDF5
    whole_catalogue: bool = False
    episode: str = ""  # one episode, by the requester's pseudonym for it

    def check(self) -> None:
        terms = (self.data_types, self.labels, self.environments, self.where)
        if max(map(len, terms)) > MAX_TERMS:
            raise InputError(f"Give up to {MAX_TERMS} filters of each kind.")
        types = dict.fromkeys([*BUILT_IN_TYPES, *DATA_TYPES.values(), *DataType.current()])
        problems = [
            f"{quoted(name)} is no {what}. Use: {', '.join(known)}."
            for what, given, known in (
                ("data type", self.data_types, list(types)),
                ("environment", self.environments, list(Environment)),
                ("format", [self.format], Format.values),
            )
            for name in given
            if name not in known
        ]
        if problems:
            raise InputError(*problems)

    @property
    def filters(self) -> tuple[Filter, ...]:
        return tuple(map(parse_filter, self.where))

    def wants(self, data_type: str) -> bool:
        """Return whether the type is requested. `where` reveals attributes, so it requests them."""
        if data_type == PARTICIPANTS and self.format == Format.VIEW:
            return False
        by_attributes = data_type == PARTICIPANTS and bool(self.where)
        return not self.data_types or data_type in self.data_types or by_attributes


@dataclass(frozen=True)
class StudySelection:
    """What one study gives for a selection. None of it depends on data the requester can't see."""

    access: Access
    episodes: tuple[EpisodeAccess, ...]
    table: ParticipantTable | None
    unusable: tuple[Filter, ...] = ()  # filters on attributes that they do not get

    def __bool__(self) -> bool:
        return bool(self.episodes or self.table)

    @property
    def data_types(self) -> frozenset[str]:
        streams = (stream for each in self.episodes for stream in each.streams if stream.outputs)
        table_type = [PARTICIPANTS] if self.table else []
        return frozenset([*(stream.offered.data_type for stream in streams), *table_type])

    @property
    def discloses(self) -> frozenset[str]:
        return self.data_types.union(*(s.discloses for each in self.episodes for s in each.streams))


def select_from_study(
    access: Access, selection: Selection, only: Collection[UUID] | None = None
) -> StudySelection:
    """Apply a selection to one study, as far as the requester's access allows.

    For rules that keep data types apart, the requester counts as having each type that this request
    would give. `only` has the ids of the episodes that `selection.episode` names.
    """
    selected = _select(access, selection, only)
    if any("has" in rule.when for rule in access.policy.rules):
        selected = _select(access.asking_for(selected.data_types), selection, only)
        if not selected.discloses <= selected.access.facts.has:
            selected = _select(selected.access.asking_for(selected.discloses), selection, only)
    return selected


def _select(access: Access, selection: Selection, only: Collection[UUID] | None) -> StudySelection:
    table = access.table() if selection.wants(PARTICIPANTS) else None
    if filters := selection.filters:
        unusable = tuple(f for f in filters if table is None or f.column_in(table) is None)
        if table is None or unusable:
            return StudySelection(access, (), None, unusable)
        table = select(table, filters)
    types = [t for t in access.policy.data_types if t != PARTICIPANTS and selection.wants(t)]
    labels = set(map(label_key, selection.labels))
    common = {access.policy.label_mapping.vocabulary.find(label) for label in labels}
    episodes = tuple(
        each
        for each in (access.episodes(types, only) if any(map(access.could_download, types)) else ())
        if each.release.forms
        and (not labels or _has_any(each.release, labels, common))
        and not (filters and table and str(each.episode.participant_id) not in table.rows)
    )
    if not (table and table.rows) or (labels and not episodes):
        table = None
    return StudySelection(access, episodes, table)


def _has_any(release: Release, own: set[str], common: set[str]) -> bool:
    """Match only what is released, so that a filter tells nothing about a withheld label."""
    return bool(own & set(map(label_key, release.labels)) or common & release.common_labels)
