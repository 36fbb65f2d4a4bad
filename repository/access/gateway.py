"""Asks the rule engine what a requester may have of a study. Every route to data starts here."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self
from uuid import UUID

from django.conf import settings
from django.db.models import Q, QuerySet
from django.utils import timezone

from ingest.study.episode_reader import EpisodeSummary
from ingest.study.manifest import Consent
from policies.access_levels import PARTICIPANTS, Level, Tier
from policies.access_remedies import Remedy, find_remedies
from policies.attributes.participant_table import ParticipantTable, release_table
from policies.engine import Decision, decide_cases, decide_range
from policies.release import Release, StreamDecision, decide_stream, plan_release
from policies.request_facts import RequestFacts
from repository.access.generalized_attributes import attributes_of, generalized_rows
from repository.access.models import Holding, Proposal
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.accounts.services import Requester, tier_of
from repository.studies.models import Episode, Participant, SharedRecording, Study


@dataclass(frozen=True)
class EpisodeAccess:
    episode: Episode
    streams: tuple[StreamDecision, ...]
    release: Release


@dataclass(frozen=True)
class PrivateView:
    """The data that a private query may use. It is the same for every participant."""

    data_types: frozenset[str]
    dropped: frozenset[str]

    def to_json(self) -> dict[str, list[str]]:
        return {"data_types": sorted(self.data_types), "dropped": sorted(self.dropped)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        return cls(frozenset(data["data_types"]), frozenset(data["dropped"]))


@dataclass(frozen=True)
class Access:
    """One requester's access to one study."""

    policy: Policy
    facts: RequestFacts
    asked_with: frozenset[str] = frozenset()  # the types in `facts.has` not yet granted
    only_for: Participant | None = None
    _cases: dict[str, list[Decision]] = field(default_factory=dict, init=False)
    _under: dict[frozenset[int], "Access"] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, user: Requester, study: Study) -> Self:
        policy, tier = Policy.of(study), tier_of(user)
        visitor = cls.of_tier(policy, Tier.VISITOR)
        if not isinstance(user, User) or tier is Tier.VISITOR:
            return visitor
        if study.is_owned_by(user):
            return cls(policy, replace(visitor.facts, tier=tier, contributor=True))
        if not study.published_at:
            return visitor
        verified = tier is Tier.VERIFIED
        approvals = study.proposals.filter(outcome=Proposal.Outcome.APPROVED, user=user)
        accepted = set(study.acceptances.filter(user=user).values_list("digest", flat=True))
        unaccepted = {each.id for each in policy.own.agreements if each.digest not in accepted}
        country = user.country if verified and user.country else None
        names = [normalize_institution(n) for n in (user.affiliation, policy.institution)]
        facts = replace(
            visitor.facts,
            tier=Tier.APPROVED if approvals.filter(expires_at__gt=timezone.now()) else tier,
            same_institution=names[0] == names[1] if verified and all(names) else None,
            country=country,
            country_listed=not settings.COUNTRIES or country in settings.COUNTRIES,
            agreements=frozenset(each.id for each in policy.own.agreements) - unaccepted,
            has=_types_held(user, policy),
        )
        return cls(policy, facts)

    @classmethod
    def of_tier(cls, policy: Policy, tier: Tier) -> Self:
        """Model a requester from another institution in a listed country, with no data yet."""
        facts = RequestFacts("", policy.environment, policy.consent, tier)
        if tier <= Tier.MEMBER:
            return cls(policy, replace(facts, country_listed=not settings.COUNTRIES))
        return cls(policy, replace(facts, same_institution=False))

    @classmethod
    def of_participant(cls, participant: Participant) -> Self:
        visitor = cls.of_tier(Policy.of(participant.study), Tier.VISITOR)
        return replace(visitor, facts=replace(visitor.facts, own_data=True), only_for=participant)

    @property
    def study(self) -> Study:
        return self.policy.study

    @property
    def sees_all(self) -> bool:
        return self.facts.contributor or self.facts.own_data

    def asking_for(self, data_types: Iterable[str]) -> Self:
        more = frozenset(data_types) - self.facts.has
        facts = replace(self.facts, has=self.facts.has | more)
        return replace(self, facts=facts, asked_with=self.asked_with | more)

    def under(self, sources: Collection[int]) -> "Access":
        """Return their access to recordings that these separate studies held first."""
        if not self.policy.sources:
            return self
        if (key := frozenset(sources)) not in self._under:
            policy = self.policy.under(key)
            facts = replace(self.facts, environment=policy.environment, consent=policy.consent)
            self._under[key] = replace(self, policy=policy, facts=facts)
        return self._under[key]

    def range(self, data_type: str) -> tuple[Decision, Decision]:
        """Return the least and the most that they could get, from public facts alone."""
        least, most = self._own_range(data_type)
        return self._strictest._own_range(data_type)[0] if self.policy.sources else least, most

    def remedies(self, data_type: str) -> tuple[Remedy, ...]:
        """List ways to get more of a short or a long episode, from public facts alone."""
        cases = (replace(self._facts_for(data_type), episode_s=s) for s in (math.inf, 0.0))
        found = {(r.step, r.subject): r for facts in cases for r in self.remedies_for(facts)}
        return tuple(found.values())

    def remedies_for(self, facts: RequestFacts) -> tuple[Remedy, ...]:
        return find_remedies(self.policy.rules, facts, self.asked_with)

    def could_download(self, data_type: str, least: Level = Level.FEATURES) -> bool:
        return self.range(data_type)[1].level >= least

    def episode(self, episode: Episode, data_types: Collection[str] = ()) -> EpisodeAccess:
        """Decide what they get of an episode, for `data_types` or by default for all."""
        participant = episode.participant
        foreign = self.only_for is not None and participant.pk != self.only_for.pk
        summary = episode.summary
        if summary is None or foreign or participant.study_id != self.study.pk:
            return EpisodeAccess(episode, (), Release({}))
        if not (access := self.for_episode(episode)):
            return EpisodeAccess(episode, (), Release({}))
        facts = replace(access.facts, episode_s=summary.duration_s)
        streams = tuple(
            decide_stream(access.policy.rules, facts, offered)
            for offered in access.policy.offered_in(summary)
            if not data_types or offered.data_type in data_types
        )
        return EpisodeAccess(episode, streams, access._release(summary, streams))

    def for_episode(self, episode: Episode) -> "Access | None":
        """Apply the person's consent, and any other terms that the same samples are held under.

        Return None if the samples are those of someone who has withdrawn.
        """
        participant, series = episode.participant, self.study.series
        links = [] if self.facts.contributor else list(episode.shared.all())
        people = filter(None, [participant.person, *(link.person for link in links)])
        if any(person.withdrawn_at for person in people):
            return None
        access = self.under({link.source_id for link in links if link.source_id})
        limited = participant.aggregate_only_in(series)
        for link in links:
            source = self.policy.sources[link.source_id].study if link.source_id else self.study
            within = {series, source.series}
            limited |= link.person is not None and any(map(link.person.aggregate_only_in, within))
        return access._limited if limited else access

    def episodes(
        self, data_types: Collection[str] = (), only: Collection[UUID] | None = None
    ) -> Iterator[EpisodeAccess]:
        episodes = Episode.objects.filter(participant__study=self.study, recording__isnull=False)
        if only is not None:
            episodes = episodes.filter(pk__in=only)
        if self.only_for:
            episodes = episodes.filter(participant=self.only_for)
        for episode in with_terms(episodes).order_by("pk"):
            yield self.episode(episode, data_types)

    def strictest_decision(self, data_type: str) -> Decision:
        return min(self._all_cases(data_type), key=lambda each: (each.level, -len(each.dropped)))

    def may_query(self, data_type: str) -> bool:
        return self.strictest_decision(data_type).level >= Level.AGGREGATE

    def private_view(self) -> PrivateView:
        types = [each for each in self.policy.data_types if self.may_query(each)]
        dropped = frozenset().union(*(d.dropped for each in types for d in self._all_cases(each)))
        return PrivateView(frozenset(types) - {PARTICIPANTS}, dropped)

    def sandbox_release(self, episode: Episode, view: PrivateView) -> Release:
        """Plan what only the sandbox gets: raw samples, and otherwise what any release has."""
        if (summary := episode.summary) is None or not (access := self.for_episode(episode)):
            return Release({})
        streams = tuple(
            StreamDecision(each, self.facts, Decision(Level.FULL, (), dropped=view.dropped))
            for each in access.policy.offered_in(summary)
            if each.data_type in view.data_types and (self.sees_all or not each.held)
        )
        return access._release(summary, streams)

    def table_decision(self) -> Decision:
        return self._own_range(PARTICIPANTS)[0]

    def table(self) -> ParticipantTable | None:
        """Return the attributes that they get, by participant id, whatever they select."""
        decision = self.table_decision()
        if decision.level < Level.REDUCED or not self.study.has_attributes or self.only_for:
            return None
        everyone = list(self.study.participants.select_related("key", "person").order_by("pk"))
        held_back = self._held_back(everyone, decision)
        people = {str(p.pk): p.attributes for p in everyone if p.pk not in held_back}
        titles = {title for own in people.values() for title in own}
        attributes = [
            each
            for each in attributes_of(everyone)
            if each.title in titles
            and (self.sees_all or self._strictest.policy.releases_attribute(each))
        ]
        return release_table(people, generalized_rows(self.policy, everyone), attributes, decision)

    def _held_back(self, everyone: Iterable[Participant], decision: Decision) -> set[UUID]:
        """Return whose row is under stricter terms, their own or a recording's of theirs."""
        shared = Episode.objects.filter(participant__study=self.study, shared__isnull=False)
        terms: list[tuple[UUID, Access | None]]
        terms = [(p.pk, self._limited) for p in everyone if p.aggregate_only]
        terms += [(e.participant_id, self.for_episode(e)) for e in with_terms(shared.distinct())]
        distinct = {id(each): each for _, each in terms if each}
        enough = {
            key: each.table_decision().gives_as_much_as(decision) for key, each in distinct.items()
        }
        return {pk for pk, each in terms if not enough.get(id(each))}

    @cached_property
    def _limited(self) -> "Access":
        """Their access to someone who consented to aggregates only."""
        return replace(self, facts=replace(self.facts, consent=Consent.AGGREGATE))

    @property
    def _strictest(self) -> "Access":
        return self.under(self.policy.sources)

    def _own_range(self, data_type: str) -> tuple[Decision, Decision]:
        return decide_range(self.policy.rules, self._facts_for(data_type))

    def _all_cases(self, data_type: str) -> list[Decision]:
        """List the decisions for every possible episode and every participant's consent."""
        if data_type not in self._cases:
            terms = [self, self._strictest] if self.policy.sources else [self]
            self._cases[data_type] = [
                decision
                for each in (*terms, *(access._limited for access in terms))
                for decision in decide_cases(each.policy.rules, each._facts_for(data_type))
            ]
        return self._cases[data_type]

    def _facts_for(self, data_type: str) -> RequestFacts:
        held = self.policy.data_types.get(data_type, False)
        return replace(self.facts, data_type=data_type, held=held)

    def _release(self, summary: EpisodeSummary, streams: tuple[StreamDecision, ...]) -> Release:
        release = plan_release(
            summary, streams, lambda label: self.sees_all or self.policy.releases_label(label)
        )
        mapping = self.policy.label_mapping
        return release.mapped(mapping.common_label, mapping.vocabulary)


def with_terms(episodes: QuerySet[Episode]) -> QuerySet[Episode]:
    """Load with the episodes all that `Access.episode` reads."""
    loaded = episodes.select_related("participant__key", "participant__person")
    return loaded.prefetch_related("shared__person")


def _types_held(user: User, policy: Policy) -> frozenset[str]:
    """Return the data types that the user has of any study with the same recordings."""
    series = policy.study.series
    copies = SharedRecording.objects.filter(source__series=series)
    held = Holding.objects.filter(
        Q(study__series__in=[series, *(each.study.series for each in policy.sources.values())])
        | Q(study__in=copies.values("episode__participant__study")),
        user=user,
    )
    return frozenset(held.values_list("data_type", flat=True))


def normalize_institution(name: str) -> str:
    return " ".join(name.casefold().split())
