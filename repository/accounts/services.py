"""Checks a user's tier, and manages accounts, passwords and API tokens."""

import hashlib
import secrets
from collections.abc import Collection
from datetime import timedelta

from allauth.account.models import EmailAddress
from allauth.mfa.models import Authenticator
from django.contrib.auth.models import AnonymousUser
from django.core.exceptions import ValidationError
from django.db import transaction
from django.http import HttpRequest
from django.utils import timezone

from ingest.errors import InputError, quoted
from policies.access_levels import Tier
from policies.rule_conditions import country_code
from repository.accounts.models import Scope, Token, User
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
        raise Refused("This needs an account whose terms are accepted. Sign up for one.")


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
    """Create an account with no password. The operator vouches for its terms and email."""
    if User.objects.filter(username__iexact=name).exists():
        raise InputError(f"There is already an account called {quoted(name)}. Choose another name.")
    user = User(username=name, tier=tier, is_moderator=moderator, affiliation=affiliation)
    user.country, user.email = country and checked_country(country), email.lower()
    user.terms_accepted_at = timezone.now()
    user.set_unusable_password()
    try:
        user.full_clean()
    except ValidationError as error:
        raise InputError(*(f"{k}: {' '.join(v)}" for k, v in error.message_dict.items())) from None
    if email and EmailAddress.objects.filter(email=user.email, verified=True).exists():
        raise InputError(f"Another account has the address {quoted(email)}. Give another.")
    user.save()
    if email:
        EmailAddress.objects.create(user=user, email=user.email, verified=True, primary=True)
    record(None, Action.ACCOUNT_CREATED, account=name, tier=tier, moderator=moderator)
    return user


def find_user(name: str) -> User:
    if user := User.objects.filter(username=name).first():
        return user
    raise NotFound(f"There is no account called {quoted(name)}. Create it with `earshare adduser`.")


@transaction.atomic
def reset_password(user: User) -> str:
    password = secrets.token_hex(10)
    user.set_password(password)
    user.save(update_fields=["password"])
    record(None, Action.PASSWORD_RESET, account=user.username)
    return password


@transaction.atomic
def set_quota(user: User, quota_bytes: int | None) -> None:
    user.quota_bytes = quota_bytes
    user.save(update_fields=["quota_bytes"])
    record(None, Action.ACCOUNT_CHANGED, account=user.username, quota_bytes=quota_bytes)


@transaction.atomic
def remove_second_factor(user: User) -> None:
    """Turn off two-factor sign-in for a user who lost both phone and recovery codes."""
    Authenticator.objects.filter(user=user).delete()
    record(None, Action.ACCOUNT_CHANGED, account=user.username, change="two-factor removed")


@transaction.atomic
def create_token(
    user: User, name: str = "", scopes: Collection[str] | None = None, days: int | None = None
) -> str:
    """Create a token and return its secret. By default it has every scope and never expires."""
    secret = f"es_{secrets.token_urlsafe(32)}"
    token = Token.objects.create(
        user=user,
        digest=secret_digest(secret),
        hint=secret[-4:],
        name=name,
        scopes=None if scopes is None else sorted(map(Scope, scopes)),
        expires_at=None if days is None else timezone.now() + timedelta(days=days),
    )
    record(user, Action.TOKEN_CREATED, token=token.pk, scopes=token.scopes, days=days)
    return secret


@transaction.atomic
def revoke_token(user: User, token_id: int) -> None:
    if not user.tokens.filter(pk=token_id).delete()[0]:
        raise NotFound("You have no such token.")
    record(user, Action.TOKEN_REVOKED, token=token_id)


def find_token(secret: str) -> Token | None:
    """Find an active user's token by its secret, even if the token has expired."""
    tokens = Token.objects.select_related("user")
    return tokens.filter(digest=secret_digest(secret), user__is_active=True).first()


def secret_digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
