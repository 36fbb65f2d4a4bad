"""What a requester can do to get more: send a proposal, or accept an agreement."""

from datetime import UTC, date, datetime, time, timedelta
from uuid import UUID

from django.db import transaction
from django.db.models import QuerySet
from django.urls import reverse
from django.utils import timezone

from ingest.errors import InputError, quoted
from policies.study_policy import Agreement
from repository.access.models import Proposal
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.accounts.services import check_member
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound
from repository.notices.services import notify, notify_owners
from repository.studies.models import Study
from repository.studies.services import find_study, lock_study, own_study, owned_studies

MAX_PURPOSE_LENGTH = 5000
DEFAULT_TERM = timedelta(days=365)
MAX_TERM = timedelta(days=5 * 366)
MAX_PROPOSALS_PER_DAY = 3  # to one study, since each sends mail

Outcome = Proposal.Outcome
_ALLOWED_FROM = {
    Outcome.APPROVED: (Outcome.PENDING, Outcome.APPROVED),
    Outcome.REFUSED: (Outcome.PENDING,),
    Outcome.REVOKED: (Outcome.APPROVED,),
}


@transaction.atomic
def send_proposal(user: User, slug: str, purpose: str) -> Proposal:
    study = lock_study(_find_unowned_study(user, slug))
    if not 0 < len(purpose := purpose.strip()) <= MAX_PURPOSE_LENGTH:
        raise InputError(f"Say what the data is for, in up to {MAX_PURPOSE_LENGTH:,} characters.")
    earlier = study.proposals.filter(user=user)
    if earlier.filter(outcome=Outcome.PENDING):
        raise Conflict("Your earlier proposal is still waiting for the contributor's answer.")
    today = earlier.filter(created_at__gt=timezone.now() - timedelta(days=1))
    if today.count() >= MAX_PROPOSALS_PER_DAY:
        raise Conflict("You have sent this study enough proposals for one day. Try tomorrow.")
    proposal = study.proposals.create(user=user, purpose=purpose)
    record(user, Action.PROPOSAL_SENT, slug, proposal=str(proposal.pk))
    _notify_both(proposal, "sent", f"{user.credentials} asks for access, and writes:\n\n{purpose}")
    return proposal


def proposals_for(user: User, slug: str) -> QuerySet[Proposal]:
    """List a study's proposals: all of them for its contributor, their own for anyone else."""
    study = find_study(user, slug)
    found = study.proposals.select_related("user", "study").order_by("-created_at")
    return found if study.is_owned_by(user) else found.filter(user=user)


@transaction.atomic
def answer_proposal(
    user: User, proposal_id: UUID, outcome: str, answer: str = "", until: date | None = None
) -> Proposal:
    """Approve, refuse or revoke a proposal.

    An approval lasts to the end of `until`, in UTC. Approving again changes the expiry.
    """
    mine = Proposal.objects.select_for_update().filter(
        pk=proposal_id, study__in=owned_studies(user)
    )
    if not (proposal := mine.first()):
        raise NotFound("None of your studies has such a proposal.")
    study = own_study(user, proposal.study.slug)
    if outcome not in _ALLOWED_FROM:
        raise InputError(f"The outcome must be one of: {', '.join(_ALLOWED_FROM)}.")
    if proposal.outcome not in _ALLOWED_FROM[Outcome(outcome)]:
        raise Conflict(f"The proposal is {proposal.state}, so it cannot be {outcome}.")
    news = f"The proposal of {proposal.user.username} was {outcome}"
    if outcome == Outcome.APPROVED:
        proposal.expires_at = _expiry(until)
        news += f" until {proposal.expires_at:%d %B %Y}"
    if outcome != Outcome.REFUSED:  # so that one answer says whether they have access
        others = study.proposals.filter(user=proposal.user, outcome=Outcome.APPROVED)
        others.filter(expires_at__gt=timezone.now()).update(expires_at=timezone.now())
    proposal.outcome, proposal.answer = outcome, answer.strip()[:MAX_PURPOSE_LENGTH]
    proposal.save()
    record(
        user,
        Action.PROPOSAL_ANSWERED,
        study.slug,
        proposal=str(proposal.pk),
        requester=proposal.user.username,
        outcome=outcome,
        expires_at=proposal.expires_at and proposal.expires_at.isoformat(),
    )
    _notify_both(proposal, outcome, "\n\n".join(filter(None, [f"{news}.", proposal.answer])))
    return proposal


@transaction.atomic
def accept_agreement(user: User, slug: str, agreement_id: str, digest: str) -> Agreement:
    """Record that the user accepts an agreement. `digest` is of the text that they were shown."""
    study = _find_unowned_study(user, slug)
    policy = Policy.of(study)
    if not (named := [a for a in policy.own.agreements if a.id == agreement_id]):
        raise InputError(f"{slug} has no agreement {quoted(agreement_id)}. Look at its page.")
    # Two versions may word it differently, and then each text has to be accepted.
    if not (agreement := next((each for each in named if each.digest == digest), None)):
        raise Conflict("The agreement's words have changed. Read it again, then accept it.")
    if study.acceptances.get_or_create(user=user, digest=digest)[1]:
        record(user, Action.AGREEMENT_ACCEPTED, slug, agreement=agreement.id, version=policy.number)
    return agreement


def _find_unowned_study(user: User, slug: str) -> Study:
    study = find_study(user, slug)
    check_member(user)
    if study.is_owned_by(user):
        raise Conflict("You contributed this study, and already have full access.")
    return study


def _expiry(until: date | None) -> datetime:
    today = timezone.now().date()
    until = until or today + DEFAULT_TERM
    if not today <= until <= today + MAX_TERM:
        raise InputError("An approval must end between today and five years from now.")
    return datetime.combine(until, time.max, UTC)


def _notify_both(proposal: Proposal, what: str, body: str) -> None:
    study = proposal.study
    subject = f"Proposal {what}: {study.title}"
    notify_owners(study, subject, body, reverse("proposals", args=[study.slug]))
    notify(proposal.user, subject, body, reverse("access", args=[study.slug]))
