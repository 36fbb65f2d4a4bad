"""Puts a requester and a study to the rule engine. Every route to data starts here."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ingest.recording import Kind
from ingest.study.manifest import Consent, Environment
from policies.engine import Decision, decide_range
from policies.levels import DATA_TYPES, Level, Tier
from policies.redaction.registry import find_redaction
from policies.release import StreamDecision, decide_episode
from policies.rules import Facts, default_rules
from repository.accounts.services import Requester, tier_of
from repository.studies.models import Episode, Study


@dataclass(frozen=True)
class EpisodeAccess:
    episode: Episode
    streams: tuple[StreamDecision, ...]

    @property
    def levels(self) -> dict[str, Level]:
        """The level of each stream that may leave."""
        return {s.name: s.decision.level for s in self.streams if s.released}


@dataclass(frozen=True)
class TierAccess:
    """A cell of the public table of who gets what."""

    data_type: str
    tier: Tier
    least: Decision
    most: Decision


def facts_for(user: Requester, study: Study) -> Facts:
    tier = tier_of(user)
    contributor = tier is not Tier.VISITOR and study.owner_id == user.pk
    return replace(_public_facts(study, tier), contributor=contributor)


def data_types_of(kinds: Iterable[str]) -> list[str]:
    return sorted({DATA_TYPES[Kind(kind)] for kind in kinds})


def study_range(user: Requester, study: Study, data_type: str) -> tuple[Decision, Decision]:
    """The least and the most that the user could get, from public facts alone."""
    return decide_range(default_rules(), replace(facts_for(user, study), data_type=data_type))


def could_download(user: Requester, study: Study, data_type: str) -> bool:
    return find_redaction(data_type, study_range(user, study, data_type)[1].level) is not None


def episode_access(user: Requester, study: Study, episode: Episode) -> EpisodeAccess:
    facts = facts_for(user, study)
    if episode.participant.aggregate_only:
        facts = replace(facts, consent=Consent.AGGREGATE)
    summary = episode.summary
    return EpisodeAccess(
        episode, decide_episode(default_rules(), facts, summary) if summary else ()
    )


def study_access(user: Requester, study: Study) -> Iterator[EpisodeAccess]:
    episodes = Episode.objects.filter(participant__study=study, recording__isnull=False)
    for episode in episodes.select_related("participant__key").iterator():
        yield episode_access(user, study, episode)


def levels_digest(episodes: Iterable[EpisodeAccess]) -> str:
    """Equal for two requests exactly if they get the same streams at the same levels."""
    levels = {str(each.episode.pk): each.levels for each in episodes}
    return hashlib.sha256(json.dumps(levels, sort_keys=True).encode()).hexdigest()


def access_table(study: Study) -> list[TierAccess]:
    return [
        TierAccess(
            data_type,
            tier,
            *decide_range(
                default_rules(), replace(_public_facts(study, tier), data_type=data_type)
            ),
        )
        for data_type in data_types_of(study.sensors)
        for tier in (Tier.MEMBER, Tier.VERIFIED)
    ]


def _public_facts(study: Study, tier: Tier) -> Facts:
    return Facts("", Environment(study.environment), Consent(study.consent), tier)
