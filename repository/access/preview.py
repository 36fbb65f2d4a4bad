"""Shows a contributor one episode as each tier would get it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from uuid import UUID

from ingest.recording import Recording, Signal, Stream
from ingest.stream_kinds import Kind
from policies.access_levels import ACCOUNT_TIERS, Level, Tier
from policies.attributes.participant_table import ParticipantTable
from policies.redaction.lazy_samples import MappedSamples
from policies.release import StreamDecision, redact
from repository.access.gateway import Access
from repository.access.policy import Policy
from repository.access.preview_plots import Plot, plot
from repository.access.services import own_policy
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.errors import NotFound, Refused
from repository.studies.models import Episode
from repository.studies.recordings import open_stored

PREVIEWED_S = 300.0
_PREVIEWED_VALUES = 4_000_000
_MAX_PLOTS = 8


@dataclass(frozen=True)
class TierPreview:
    who: str
    streams: tuple[StreamDecision, ...]
    labels: tuple[str, ...]
    plots: tuple[Plot, ...]
    table: ParticipantTable | None


@dataclass(frozen=True)
class Preview:
    policy: Policy
    episodes: dict[UUID, str]
    chosen: UUID
    views: tuple[TierPreview, ...]

    @property
    def keeps_apart(self) -> bool:
        return any("has" in rule.when for rule in self.policy.rules)


def preview_policy(user: User, slug: str, episode_id: UUID | None = None) -> Preview:
    """Preview the start of an episode, with the same decisions and redactions as a checkout."""
    policy, _ = own_policy(user, slug)
    read = Episode.objects.filter(participant__study=policy.study, recording__isnull=False)
    episodes = {each.pk: each for each in read.select_related("participant__key", "recording")}
    titles = {pk: episode.plan.paths[0] for pk, episode in episodes.items()}
    titles = dict(sorted(titles.items(), key=lambda item: item[1]))
    if (chosen := episode_id or next(iter(titles), None)) not in episodes or chosen is None:
        raise NotFound("There is no such episode to preview. Upload files, or choose another.")
    own = Access.of(user, policy.study).episode(episodes[chosen])
    if not all(stream.level is Level.FULL for stream in own.streams):
        raise Refused("Only the study's contributor may preview it.")
    record(user, Action.PREVIEW_RELEASED, slug, episode=str(chosen), policy=policy.version)
    views = []
    with open_stored(episodes[chosen]) as whole:
        recording = replace(whole, streams=tuple(map(_start_of, whole.streams)))
        for who, access in _requesters(policy):
            allowed = access.episode(episodes[chosen])
            plots = tuple(_plots(redact(recording, allowed.release)))
            labels = tuple(sorted(allowed.release.labels))
            views.append(TierPreview(who, allowed.streams, labels, plots, access.table()))
    return Preview(policy, titles, chosen, tuple(views))


def _requesters(policy: Policy) -> Iterator[tuple[str, Access]]:
    policy = policy.ignoring_embargo()
    conditions = {name for rule in policy.own.rules for name in rule.when}
    for tier in ACCOUNT_TIERS:
        access = Access.of_tier(policy, tier)
        yield str(tier).capitalize(), access
        if tier is Tier.VERIFIED and "same_institution" in conditions:
            facts = replace(access.facts, same_institution=True)
            yield "Verified, at your institution", Access(policy, facts)
        if tier is Tier.APPROVED and "lacks_agreement" in conditions:
            facts = replace(access.facts, agreements=frozenset(a.id for a in policy.own.agreements))
            yield "Approved, with every agreement accepted", Access(policy, facts)


def _start_of(stream: Stream) -> Stream:
    """Cut a stream to its start. A location track stays whole: redaction depends on its end."""
    rows = min(round(PREVIEWED_S * stream.rate_hz), _PREVIEWED_VALUES // len(stream.channels))
    if stream.kind is Kind.LOCATION or not 1 < rows < len(stream):
        return stream
    stamps_s = None if stream.stamps_s is None else stream.stamps_s[:rows]
    return replace(stream, samples=MappedSamples(stream.samples, rows=rows), stamps_s=stamps_s)


def _plots(released: Recording) -> Iterator[Plot]:
    named: list[tuple[str, Signal]] = list(released.named_streams().items())
    named += [(series.name, series) for series in released.series]
    return (plot(name, signal) for name, signal in named[:_MAX_PLOTS])
