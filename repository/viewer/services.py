"""Lists the episodes that someone may view, and opens one in the viewer."""

from collections.abc import Iterable
from dataclasses import dataclass
from uuid import UUID

from repository.access.gateway import EpisodeAccess
from repository.accounts.models import User
from repository.checkouts import services
from repository.checkouts.models import Checkout, Format
from repository.checkouts.pseudonyms import episode_pseudonym, participant_pseudonym
from repository.checkouts.selection import Selection
from repository.errors import NotFound


@dataclass(frozen=True)
class EpisodeRow:
    participant: str
    episode: str
    name: str  # the recipient's pseudonym for it
    labels: list[str]
    signals: list[str]


def episode_rows(user: User, episodes: Iterable[EpisodeAccess], *, owned: bool) -> list[EpisodeRow]:
    """List the episodes by participant: real names for a contributor, pseudonyms for others."""
    rows = (_row(user, each, owned=owned) for each in episodes)
    return sorted(rows, key=lambda row: (row.participant, row.episode))


def open_view(user: User, slug: str, episode: str, *, accept_terms: bool) -> Checkout:
    """Check out one episode, named by the user's pseudonym for it, as tiles for the viewer."""
    selection = Selection(format=Format.VIEW, episode=episode or "none")
    return services.create_checkout(user, [slug], selection, accept_terms=accept_terms)


def own_view(user: User, view_id: UUID) -> Checkout:
    if (view := services.own_checkout(user, view_id)).format != Format.VIEW:
        raise NotFound("You have no such view.")
    return view


def _row(user: User, allowed: EpisodeAccess, *, owned: bool) -> EpisodeRow:
    episode, name = allowed.episode, episode_pseudonym(user, allowed.episode)
    participant = (
        episode.participant.name if owned else participant_pseudonym(user, episode.participant)
    )
    signals = [output.name for each in allowed.streams for output in each.outputs]
    shown = episode.plan.paths[0] if owned else name
    return EpisodeRow(participant, shown, name, sorted(allowed.release.labels), signals)
