"""Creating accounts, passwords and tokens."""

import hashlib
import secrets

from django.contrib.auth.models import AnonymousUser
from django.core.exceptions import ValidationError
from django.db import transaction
from django.http import HttpRequest
from django.utils import timezone

from ingest.problems import InputError, quoted
from policies.conditions import country_code
from policies.levels import Tier
from repository.accounts.models import Token, User
from repository.audit.services import Action, record
from repository.errors import NotFound, Refused

Requester = User | AnonymousUser


def signed_in(request: HttpRequest) -> User:
    if not isinstance(request.user, User):
        raise Refused("Sign in first.")
    return request.user


def tier_of(user: Requester) -> Tier:
    if isinstance(user, User) and user.is_active and user.terms_accepted_at:
        return Tier.named(user.tier)
    return Tier.VISITOR


def check_member(user: Requester) -> None:
    if tier_of(user) is Tier.VISITOR:
        raise Refused("This needs an account whose terms are accepted. Ask the operator for one.")


def check_moderator(user: Requester) -> None:
    if not (isinstance(user, User) and user.is_moderator and tier_of(user) is not Tier.VISITOR):
        raise Refused("Only a moderator may do this.")


def checked_country(text: str) -> str:
    try:
        return country_code(text)
    except ValueError as error:
        raise InputError(f"{error}.") from None


@transaction.atomic
def add_user(
    name: str,
    tier: str = "member",
    moderator: bool = False,
    affiliation: str = "",
    country: str = "",
    email: str = "",
) -> User:
    """An account made by the operator, whose terms count as accepted. It has no password yet."""
    if User.objects.filter(username__iexact=name).exists():
        raise InputError(f"There is already an account called {quoted(name)}. Choose another name.")
    user = User(username=name, tier=tier, is_moderator=moderator, affiliation=affiliation)
    user.country, user.email = country and checked_country(country), email
    user.terms_accepted_at = timezone.now()
    user.set_unusable_password()
    try:
        user.full_clean()
    except ValidationError as error:
        raise InputError(*(f"{k}: {' '.join(v)}" for k, v in error.message_dict.items())) from None
    user.save()
    record(None, Action.ACCOUNT_CREATED, account=name, tier=tier, moderator=moderator)
    return user


def find_user(name: str) -> User:
    if user := User.objects.filter(username=name).first():
        return user
    raise NotFound(f"There is no account called {quoted(name)}. Create it with `earshare adduser`.")


@transaction.atomic
def set_email(user: User, email: str) -> None:
    """Without an address, notices appear on the account page only."""
    try:
        user.email = User._meta.get_field("email").clean(email.strip(), user)
    except ValidationError:
        raise InputError(f"{quoted(email)} is not an email address. Correct it.") from None
    user.save(update_fields=["email"])
    record(user, Action.ACCOUNT_CHANGED)


@transaction.atomic
def reset_password(user: User) -> str:
    password = secrets.token_hex(10)
    user.set_password(password)
    user.save(update_fields=["password"])
    record(None, Action.PASSWORD_RESET, account=user.username)
    return password


@transaction.atomic
def create_token(user: User) -> str:
    secret = f"es_{secrets.token_urlsafe(32)}"
    token = Token.objects.create(user=user, digest=_digest(secret), hint=secret[-4:])
    record(user, Action.TOKEN_CREATED, token=token.pk)
    return secret


@transaction.atomic
def revoke_token(user: User, token_id: int) -> None:
    if not user.tokens.filter(pk=token_id).delete()[0]:
        raise NotFound("You have no such token.")
    record(user, Action.TOKEN_REVOKED, token=token_id)


def user_with_token(secret: str) -> User | None:
    return User.objects.filter(tokens__digest=_digest(secret), is_active=True).first()


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
