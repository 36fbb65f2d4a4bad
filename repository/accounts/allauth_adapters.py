"""Adapts django-allauth's sign-up, mail and two-factor handling to EarShare."""

import base64
import logging
from contextlib import suppress
from typing import Any

from allauth.account.adapter import DefaultAccountAdapter
from allauth.account.stages import EmailVerificationStage
from allauth.mfa.adapter import DefaultMFAAdapter
from django.conf import settings
from django.http import HttpRequest

from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.errors import Unavailable
from repository.vault.keys import create_key, seal, unseal
from repository.vault.models import Key

logger = logging.getLogger(__name__)


class SelfRegisteredEmailStage(EmailVerificationStage):  # type: ignore[misc]
    """Skips email verification for accounts that the operator created."""

    def handle(self) -> Any:
        return super().handle() if self.login.user.self_registered else (None, True)


class AccountAdapter(DefaultAccountAdapter):  # type: ignore[misc]
    def is_open_for_signup(self, request: HttpRequest) -> bool:
        return bool(settings.SIGN_UP_IS_OPEN)

    def get_login_stages(self) -> list[str]:
        overrides = {"EmailVerificationStage": f"{__name__}.{SelfRegisteredEmailStage.__name__}"}
        return [overrides.get(path.rpartition(".")[2], path) for path in super().get_login_stages()]

    def send_mail(self, template_prefix: str, email: str, context: dict[str, Any]) -> None:
        try:
            super().send_mail(template_prefix, email, context)
        except OSError as error:
            logger.warning("An account's mail could not be sent: %s.", type(error).__name__)
            raise Unavailable(
                "The mail could not be sent. Try again later: signing in sends a new link."
            ) from None

    def send_notification_mail(
        self, template_prefix: str, user: User, *args: Any, **kwargs: Any
    ) -> None:
        """Audit and mail a change of password, email or second factor. allauth calls this."""
        change = template_prefix.rpartition("/")[2].replace("_", " ")
        record(user, Action.ACCOUNT_CHANGED, change=change)
        with suppress(Unavailable):  # the change itself has been made
            super().send_notification_mail(template_prefix, user, *args, **kwargs)


class MFAAdapter(DefaultMFAAdapter):  # type: ignore[misc]
    """Encrypts two-factor secrets, so that a copy of the database does not reveal them."""

    def encrypt(self, text: str) -> str:
        key = create_key()
        return f"{key.pk} {base64.b64encode(seal(key, 'second factor', text)).decode()}"

    def decrypt(self, encrypted_text: str) -> str:
        key, sealed = encrypted_text.split()
        return str(unseal(Key.objects.get(pk=key), "second factor", base64.b64decode(sealed)))
