"""Everything that governs one study's releases, whoever asks."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

from django.db.models import Exists, OuterRef, prefetch_related_objects

from ingest.common_labels.vocabulary import is_class
from ingest.stream_kinds import Kind
from ingest.study.episode_reader import EpisodeSummary
from ingest.study.manifest import Consent, Environment
from ingest.unknown_columns import ColumnSummary
from policies.access_levels import BUILT_IN_TYPES, DATA_TYPES, PARTICIPANTS, Level, Tier
from policies.attributes.identifier_detection import find_name_or_date
from policies.attributes.participant_table import Attribute
from policies.attributes.query_bounds import AttributeDeclaration, default_declaration
from policies.release import OfferedStream, list_offered
from policies.rules import Rule, default_rules, default_rules_version
from policies.safe_labels import is_standard_label
from policies.signed_consent import SignedConsent
from policies.study_policy import StudyPolicy, parse_study_policy
from repository.access.label_mapping import LabelMapping
from repository.access.models import DataType, HeldData, PolicySettings, PolicyVersion
from repository.access.participant_names import ParticipantNames
from repository.studies.models import SharedRecording, Study
from repository.studies.strictness import strictest_consent, strictest_environment
from repository.studies.vocabulary import server_vocabulary
from repository.vault.keys import fingerprint, keyed_hash

TAKEN_DOWN, EMBARGO = "taken-down", "embargo"


def _deny_all(name: str, reason: str) -> Rule:
    return Rule(name, reason, {}, dict.fromkeys(Tier, Level.NONE), False)


@dataclass(frozen=True)
class Policy:
    """A study's own terms and those of its other versions, of which the strictest holds."""

    study: Study
    number: int
    choices: PolicySettings
    added_types: dict[str, DataType]
    reviews: dict[str, HeldData]  # by lookup
    others: tuple["Policy", ...] = ()  # whose terms hold too; each without its own `others`
    sources: Mapping[int, "Policy"] = field(default_factory=dict)  # of its shared recordings
    after_embargo: bool = False  # only to show what the study will release
    after_new_consent: bool = False  # likewise
    _fingerprints: dict[tuple[str, str], str] = field(default_factory=dict)
    _identifiers: dict[tuple[str, ...], str] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study) -> "Policy":
        return cls.of_each([study])[study.pk]

    @classmethod
    def of_each(cls, studies: Sequence[Study]) -> dict[int, "Policy"]:
        """Load policies by study id, in the same few queries for any number of studies."""
        prefetch_related_objects(studies, "key")
        shared = SharedRecording.objects.filter(episode__participant__study__in=studies)
        links = list(
            shared.exclude(source=None)
            .values_list("episode__participant__study", "source", "source__series")
            .distinct()
        )
        series = {*(each.series for each in studies), *(link[2] for link in links)}
        published = Study.objects.filter(series__in=series, published_at__isnull=False)
        alone = cls._alone({each.pk: each for each in (*published.select_related("key"), *studies)})
        versions = defaultdict(list)
        for each in sorted(alone.values(), key=lambda policy: policy.study.version):
            if each.study.published_at:
                versions[each.study.series].append(each)

        def with_versions(pk: int) -> "Policy":
            others = (each for each in versions[alone[pk].study.series] if each.study.pk != pk)
            return replace(alone[pk], others=tuple(others))

        sources: dict[int, dict[int, Policy]] = defaultdict(dict)
        for own, source, _ in links:
            sources[own][source] = with_versions(source)
        return {s.pk: replace(with_versions(s.pk), sources=sources[s.pk]) for s in studies}

    @classmethod
    def _alone(cls, studies: Mapping[int, Study]) -> dict[int, Self]:
        later = PolicyVersion.objects.filter(study=OuterRef("study"), number__gt=OuterRef("number"))
        latest = {
            v.study_id: v for v in PolicyVersion.objects.filter(~Exists(later), study__in=studies)
        }
        reviews: dict[int, dict[str, HeldData]] = defaultdict(dict)
        for item in HeldData.objects.filter(study__in=studies):
            item.study = studies[item.study_id]
            reviews[item.study_id][item.lookup] = item
        added, policies = DataType.current(), {}
        for pk, study in studies.items():
            number, choices = 0, PolicySettings()
            if version := latest.get(pk):
                version.study = study
                number, choices = version.number, version.choices
            policies[pk] = cls(study, number, choices, added, reviews[pk])
        return policies

    @property
    def earlier(self) -> list["Policy"]:
        """The policies of the earlier versions, and of studies that had its recordings first."""
        own = self.study
        return [
            each
            for each in self._with_sources[1:]
            if each.study.series != own.series or each.study.version < own.version
        ]

    def ignoring_embargo(self) -> Self:
        return replace(self, after_embargo=True)

    def under(self, sources: Collection[int]) -> Self:
        """Return the policy for recordings that these separate studies held first."""
        chosen = [self.sources[pk] for pk in sorted(sources)]
        more = (policy for each in chosen for policy in (each, *each.others))
        return replace(self, others=(*self.others, *more))

    @property
    def environment(self) -> Environment:
        return strictest_environment(each.study.environment for each in self._all)

    @property
    def consent(self) -> Consent:
        if self.after_new_consent:
            return Consent.SHARE
        return strictest_consent(each.study.consent for each in self._all)

    @property
    def epsilon(self) -> Decimal:
        return min(each.study.epsilon for each in self._all)

    @property
    def institution(self) -> str:
        """The contributor's institution as their rules mean it, or "" if that is unclear."""
        named = {each.choices.institution for each in self._with_sources} - {""}
        return named.pop() if len(named) == 1 else ""

    @property
    def stated(self) -> StudyPolicy:
        """What the contributor wrote for this version alone."""
        return parse_study_policy(self.choices.text)

    @cached_property
    def own(self) -> StudyPolicy:
        """The contributor's rules in force, and every agreement that a requester may need."""
        rules: list[Rule] = []
        for each in self._all:
            for written in self._written_in(each):
                rules += [r for r in self._still_applying(written.rules, each) if r not in rules]
        agreements = (
            agreement
            for each in self._with_sources
            for written in self._written_in(each)
            for agreement in written.agreements
        )
        return StudyPolicy(tuple(rules), tuple(dict.fromkeys(agreements)), self.stated.attributes)

    @property
    def signed(self) -> list[SignedConsent]:
        """The consent texts that bind it."""
        stored = [text for each in self._all for text in each.choices.signed]
        return [SignedConsent(**each) for n, each in enumerate(stored) if each not in stored[:n]]

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        added = (rule for each in self._added_here for rule in each.rules)
        signed = (rule for each in self.signed for rule in each.rules(self.data_types))
        sources = (each.study for each in self.others if each.study.pk in self.sources)
        denials = (rule for study in (self.study, *sources) for rule in self._denials(study))
        return (*default_rules(), *added, *self.own.rules, *signed, *denials)

    @property
    def version(self) -> dict[str, Any]:
        """The policy versions in force, which each release records."""
        added = {each.name: each.version for each in self._added_here}
        version = {"study": self.number, "platform": default_rules_version(), "data_types": added}
        others = {each.study.slug: each.number for each in self._with_sources[1:] if each.number}
        return version | ({"others": others} if others else {})

    @cached_property
    def data_types(self) -> dict[str, bool]:
        """Each data type that the study is publicly known to hold, and whether it is held back."""
        found = {item.data_type: False for item in self.reviews.values() if item.released}
        for kind in map(Kind, self.study.sensors):
            if data_type := self.type_of_kind(kind):
                found[data_type] = False
            else:
                found.setdefault(DATA_TYPES[kind], True)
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
            if (confirmed is None or self.fingerprint("attribute", t) in confirmed)
            and not self._withheld_elsewhere("attribute", t)
        )
        own = (a for a in self.own.attributes if not self.identifier_in(a.title, *a.categories))
        return {each.key: each for each in (*filter(None, usual), *own)}

    def type_of_kind(self, kind: Kind) -> str | None:
        """Return a stream kind's data type, or None while it is held back."""
        if any(e.reviews and e._keeps_private(e.stream_lookup(kind)) for e in self.others):
            return None
        if self.reviews and (item := self.reviews.get(self.stream_lookup(kind))):
            return item.data_type if item.released else None
        known = DATA_TYPES[kind] in BUILT_IN_TYPES or DATA_TYPES[kind] in self.added_types
        return DATA_TYPES[kind] if known else None

    def offered_in(self, summary: EpisodeSummary) -> tuple[OfferedStream, ...]:
        return list_offered(summary, self.type_of_kind, self._review_of)

    def releases_label(self, label: str) -> bool:
        if self._withheld_elsewhere("label", label):
            return False
        if self.choices.labels is None:
            # Without its marks of invalid time, a recording's noise would pass for its activity.
            return is_standard_label(label) or not is_class(label)
        return self.fingerprint("label", label) in self._labels and not self.identifier_in(label)

    @cached_property
    def label_mapping(self) -> LabelMapping:
        stated, chosen = self.study.manifest.labels, self.choices.common_labels
        return LabelMapping(server_vocabulary(), stated, chosen, self.fingerprint)

    def label_version(self, common: str = "") -> str:
        """Digest the settings that decide which released labels are under `common`, or under any.

        It is made of no recording, so whether it has changed says nothing about one.
        """
        mapping = self.label_mapping
        parents = mapping.vocabulary.parents
        names = mapping.vocabulary.under(common) if common else parents.keys()
        settings = [
            {key: name for key, name in mapping.vocabulary.names.items() if name in names},
            {name: parents[name] for name in names},
            [dict(mapping.stated), mapping.chosen, self.choices.labels],
            sorted({mark for each in self._with_sources[1:] for mark in each.choices.withheld}),
        ]
        return keyed_hash(json.dumps(settings, sort_keys=True))[:12]

    def identifier_in(self, *texts: str) -> str:
        """Return why these texts are never released, even if confirmed, or ""."""
        if texts not in self._identifiers:
            self._identifiers[texts] = find_name_or_date(texts, self._names.found_in)
        return self._identifiers[texts]

    def releases_attribute(self, attribute: Attribute) -> bool:
        if self._withheld_elsewhere("attribute", attribute.title):
            return False
        if attribute.identifier or self.choices.attributes is None:
            return attribute.plain
        return self.fingerprint("attribute", attribute.title) in self.choices.attributes

    def lost_rules(self, kept_by: "Policy") -> dict[str, StudyPolicy]:
        """Return the rules of each version that a restore lost and nobody has published again."""
        if not (lost := kept_by.choices.lost_versions):
            return {}
        studies = (each.study for each in self._with_sources if each.study.published_at)
        again = {str(each.version) for each in studies if each.series == kept_by.study.series}
        return {number: parse_study_policy(lost[number]) for number in sorted(lost.keys() - again)}

    def stream_lookup(self, kind: Kind) -> str:
        return self.fingerprint("held stream", kind.value)

    def column_lookup(self, column: ColumnSummary) -> str:
        return self.fingerprint("held column", f"{column.name}\0{column.unit}")

    def fingerprint(self, purpose: str, text: str) -> str:
        if (purpose, text) not in self._fingerprints:
            self._fingerprints[purpose, text] = fingerprint(self.study.key, purpose, text)[:24]
        return self._fingerprints[purpose, text]

    @property
    def _all(self) -> tuple["Policy", ...]:
        return (self, *self.others)

    @property
    def _with_sources(self) -> tuple["Policy", ...]:
        return self.under(self.sources)._all

    def _denials(self, study: Study) -> Iterator[Rule]:
        source = "" if study == self.study else f"{study.slug} had these recordings first. "
        if study.taken_down_at:
            down = "It was taken down." if source else "A moderator has taken this study down."
            yield _deny_all(TAKEN_DOWN, source + down)
        if study.embargoed and not self.after_embargo:
            until = f"is under embargo until {study.embargo_until:%d %B %Y}."
            yield _deny_all(EMBARGO, f"{source}It {until}" if source else f"The study {until}")

    def _written_in(self, policy: "Policy") -> list[StudyPolicy]:
        return [policy.stated, *self.lost_rules(policy).values()]

    def _still_applying(self, rules: Sequence[Rule], written_for: "Policy") -> Iterator[Rule]:
        """Keep a rule in force where a stricter environment or consent would make it not match."""
        for rule in rules:
            when = dict(rule.when)
            for name in when.keys() & {"environment", "consent"}:
                stated = getattr(written_for.study.manifest, name)
                if stated in when[name] and getattr(self, name) not in when[name]:
                    del when[name]
            yield replace(rule, when=when)

    def _withheld_elsewhere(self, purpose: str, text: str) -> bool:
        withholding = (each for each in self.others if each.choices.withheld)
        return any(each.fingerprint(purpose, text) in each.choices.withheld for each in withholding)

    def _keeps_private(self, lookup: str) -> bool:
        return lookup in self.reviews and self.reviews[lookup].kept_private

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
        if any(each._keeps_private(each.column_lookup(column)) for each in self.others):
            return None
        item = self.reviews.get(self.column_lookup(column))
        return (item.released_name, item.data_type) if item and item.released else None
