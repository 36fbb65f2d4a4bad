"""Pseudonyms that are stable for one recipient, and that two recipients cannot link."""

from repository.accounts.models import User
from repository.studies.models import Episode, Participant
from repository.vault.keys import fingerprint


def participant_pseudonym(recipient: User, participant: Participant) -> str:
    return "p" + fingerprint(participant.key, "pseudonyms", f"{recipient.recipient_id}")[:12]


def episode_pseudonym(recipient: User, episode: Episode) -> str:
    text = f"{recipient.recipient_id} {episode.pk}"
    return "e" + fingerprint(episode.participant.key, "pseudonyms", text)[:12]
