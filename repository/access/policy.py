"""Everything that governs one study's releases, whoever asks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, Self

from django.db.models import prefetch_related_objects

from ingest.stream_kinds import Kind
from ingest.study.episode_reader import EpisodeSummary
from ingest.unknown_columns import ColumnSummary
from policies.access_levels import BUILT_IN_TYPES, DATA_TYPES, PARTICIPANTS, Level, Tier
from policies.attributes.identifier_detection import find_name_or_date
from policies.attributes.participant_table import Attribute
from policies.attributes.query_bounds import AttributeDeclaration, default_declaration
from policies.release import OfferedStream, list_offered
from policies.rules import Rule, default_rules, default_rules_version
from policies.safe_labels import is_standard_label
from policies.study_policy import StudyPolicy, parse_study_policy
from repository.access.models import DataType, HeldData, PolicySettings, PolicyVersion
from repository.access.participant_names import ParticipantNames
from repository.studies.models import Study
from repository.vault.keys import fingerprint

TAKEN_DOWN, EMBARGO = "taken-down", "embargo"


def _deny_all(name: str, reason: str) -> Rule:
    return Rule(name, reason, {}, dict.fromkeys(Tier, Level.NONE), False)


@dataclass(frozen=True)
class Policy:
    study: Study
    number: int
    choices: PolicySettings
    added_types: dict[str, DataType]
    reviews: dict[str, HeldData]  # by lookup
    after_embargo: bool = False  # only to show what the study will release
    _fingerprints: dict[tuple[str, str], str] = field(default_factory=dict)
    _identifiers: dict[tuple[str, ...], str] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study) -> Self:
        latest = study.policy_versions.order_by("-number").first()
        return cls._of(study, latest, DataType.current())

    @classmethod
    def of_each(cls, studies: Sequence[Study]) -> dict[int, Self]:
        """Load policies by study id, in the same few queries for any number of studies."""
        prefetch_related_objects(studies, "key", "policy_versions", "held_data")
        added = DataType.current()
        return {
            each.pk: cls._of(
                each, max(each.policy_versions.all(), key=attrgetter("number"), default=None), added
            )
            for each in studies
        }

    @classmethod
    def _of(cls, study: Study, latest: PolicyVersion | None, added: dict[str, DataType]) -> Self:
        number, choices = (latest.number, latest.choices) if latest else (0, PolicySettings())
        reviews = {item.lookup: item for item in study.held_data.all()}
        return cls(study, number, choices, added, reviews)

    def ignoring_embargo(self) -> Self:
        return replace(self, after_embargo=True)

    @property
    def own(self) -> StudyPolicy:
        return parse_study_policy(self.choices.text)

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        added = (rule for each in self._added_here for rule in each.rules)
        study, denials = self.study, []
        if study.taken_down_at:
            denials.append(_deny_all(TAKEN_DOWN, "A moderator has taken this study down."))
        if study.embargoed and not self.after_embargo:
            until = f"The study is under embargo until {study.embargo_until:%d %B %Y}."
            denials.append(_deny_all(EMBARGO, until))
        return (*default_rules(), *added, *self.own.rules, *denials)

    @property
    def version(self) -> dict[str, Any]:
        """The policy versions in force, which each release records."""
        added = {each.name: each.version for each in self._added_here}
        return {"study": self.number, "platform": default_rules_version(), "data_types": added}

    @cached_property
    def data_types(self) -> dict[str, bool]:
        """Each data type that the study is publicly known to hold, and whether it is held back."""
        found = {item.data_type: False for item in self.reviews.values() if item.released}
        for kind in map(Kind, self.study.sensors):
            data_type = self.type_of_kind(kind)
            found.setdefault(data_type or DATA_TYPES[kind], data_type is None)
        if self.study.has_attributes:
            found[PARTICIPANTS] = False
        return dict(sorted(found.items()))

    @cached_property
    def declared(self) -> dict[str, AttributeDeclaration]:
        """The attributes that private queries may use, by lower-case title."""
        confirmed = self.choices.attributes
        titles = self.study.usual_attributes
        usual = (
            default_declaration(t)
            for t in titles
            if confirmed is None or self.fingerprint("attribute", t) in confirmed
        )
        own = (a for a in self.own.attributes if not self.identifier_in(a.title, *a.categories))
        return {each.key: each for each in (*filter(None, usual), *own)}

    def type_of_kind(self, kind: Kind) -> str | None:
        """Return a stream kind's data type, or None while it is held back."""
        if DATA_TYPES[kind] in BUILT_IN_TYPES:
            return DATA_TYPES[kind]
        if item := self.reviews.get(self.stream_lookup(kind)):
            return item.data_type if item.released else None
        return DATA_TYPES[kind] if DATA_TYPES[kind] in self.added_types else None

    def offered_in(self, summary: EpisodeSummary) -> tuple[OfferedStream, ...]:
        return list_offered(summary, self.type_of_kind, self._review_of)

    def releases_label(self, label: str) -> bool:
        if self.choices.labels is None:
            return is_standard_label(label)
        return self.fingerprint("label", label) in self._labels and not self.identifier_in(label)

    def identifier_in(self, *texts: str) -> str:
        """Return why these texts are never released, even if confirmed, or ""."""
        if texts not in self._identifiers:
            self._identifiers[texts] = find_name_or_date(texts, self._names.found_in)
        return self._identifiers[texts]

    def releases_attribute(self, attribute: Attribute) -> bool:
        if attribute.identifier or self.choices.attributes is None:
            return attribute.plain
        return self.fingerprint("attribute", attribute.title) in self.choices.attributes

    def stream_lookup(self, kind: Kind) -> str:
        return self.fingerprint("held stream", kind.value)

    def column_lookup(self, column: ColumnSummary) -> str:
        return self.fingerprint("held column", f"{column.name}\0{column.unit}")

    def fingerprint(self, purpose: str, text: str) -> str:
        if (purpose, text) not in self._fingerprints:
            self._fingerprints[purpose, text] = fingerprint(self.study.key, purpose, text)[:24]
        return self._fingerprints[purpose, text]

    @cached_property
    def _names(self) -> ParticipantNames:
        return ParticipantNames(self.study)

    @cached_property
    def _labels(self) -> frozenset[str]:
        return frozenset(self.choices.labels or ())

    @property
    def _added_here(self) -> list[DataType]:
        return [each for name, each in self.added_types.items() if name in self.data_types]

    def _review_of(self, column: ColumnSummary) -> tuple[str, str] | None:
        item = self.reviews.get(self.column_lookup(column))
        return (item.released_name, item.data_type) if item and item.released else None
