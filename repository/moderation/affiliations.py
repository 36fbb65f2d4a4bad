"""Claiming, verifying and revoking affiliations."""

from uuid import UUID

from django.db import transaction
from django.db.models import QuerySet
from django.urls import reverse

from repository.access.models import Verdict
from repository.accounts.models import User
from repository.accounts.services import check_member, check_moderator, checked_country, find_user
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound, Refused
from repository.moderation.models import AffiliationClaim
from repository.moderation.validation import MAX_TEXT_LENGTH, checked_text
from repository.notices.services import notify, notify_moderators


@transaction.atomic
def claim_affiliation(
    user: User, affiliation: str, country: str, evidence: str
) -> AffiliationClaim:
    """Ask to be verified. Claims are replaced, not edited, so moderators accept what they read."""
    check_member(user)
    claim = AffiliationClaim(
        user=user,
        affiliation=" ".join(checked_text(affiliation, "your institution's name", 200).split()),
        country=checked_country(country),
        evidence=checked_text(evidence, "evidence, such as your page at the institution"),
    )
    replaced = user.claims.filter(verdict=Verdict.PENDING).delete()[0]
    claim.save()
    record(user, Action.AFFILIATION_CLAIMED, claim=str(claim.pk))
    if not replaced:
        body = f"{user.username} asks to be verified."
        notify_moderators("An affiliation to verify", body, reverse("moderation"))
    return claim


def pending_claims(user: User) -> QuerySet[AffiliationClaim]:
    check_moderator(user)
    waiting = AffiliationClaim.objects.filter(verdict=Verdict.PENDING)
    return waiting.select_related("user").order_by("created_at")


@transaction.atomic
def answer_claim(
    user: User, claim_id: UUID, *, accept: bool, affiliation: str = "", answer: str = ""
) -> AffiliationClaim:
    """Accept or reject a claim. `affiliation` fixes its spelling, as rules compare by name."""
    if not (claim := pending_claims(user).select_for_update().filter(pk=claim_id).first()):
        raise NotFound("No such claim is waiting. It may have been answered or replaced.")
    if claim.user == user:
        raise Refused("Another moderator must verify your own affiliation.")
    claim.verdict = Verdict.ACCEPTED if accept else Verdict.REJECTED
    if accept:
        name = checked_text(affiliation.strip() or claim.affiliation, "the institution's name", 200)
        claim.affiliation = name
        changes = {"tier": User.Standing.VERIFIED, "affiliation": name, "country": claim.country}
        User.objects.filter(pk=claim.user_id).update(**changes)
    claim.save()
    record(user, Action.AFFILIATION_ANSWERED, account=claim.user.username, outcome=claim.verdict)
    news = f"Your affiliation with {claim.affiliation} was {'' if accept else 'not '}verified."
    body = "\n\n".join(filter(None, [news, answer.strip()[:MAX_TEXT_LENGTH]]))
    notify(claim.user, "Your affiliation", body, reverse("account"))
    return claim


@transaction.atomic
def revoke_verification(user: User, name: str, reason: str) -> None:
    check_moderator(user)
    account, reason = find_user(name), checked_text(reason, "the reason")
    if account.tier != User.Standing.VERIFIED:
        raise Conflict(f"{name} is not verified.")
    User.objects.filter(pk=account.pk).update(tier=User.Standing.MEMBER)
    record(user, Action.AFFILIATION_ANSWERED, account=name, outcome="revoked")
    body = f"Your affiliation is no longer verified.\n\n{reason}"
    notify(account, "Your affiliation", body, reverse("account"))
