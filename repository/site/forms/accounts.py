"""Forms for resetting a password and creating an API token."""

from typing import Any

from allauth.account.forms import ResetPasswordForm
from allauth.account.models import EmailAddress
from django import forms

from repository.accounts.models import Scope, User
from repository.site.forms.fields import CheckboxesField


class ResetForm(ResetPasswordForm):  # type: ignore[misc]
    """Password reset that mails only verified addresses: a mistyped one is somebody else's."""

    def clean_email(self) -> str:
        email: str = super().clean_email()
        verified = EmailAddress.objects.filter(email=email.lower(), verified=True)
        owners = set(verified.values_list("user", flat=True))
        self.users: list[User] = [user for user in self.users if user.pk in owners]
        return email


class TokenForm(forms.Form):
    name = forms.CharField(label="What it is for", max_length=100, required=False)
    scopes = CheckboxesField(
        label="What it may do", required=False, help_text="Any token can search."
    )
    days = forms.TypedChoiceField(
        label="It expires",
        choices=[(7, "in a week"), (90, "in 90 days"), (365, "in a year"), ("", "never")],
        coerce=int,
        empty_value=None,
        required=False,
        initial=90,
    )

    def __init__(self, data: Any, user: User) -> None:
        initial = {"scopes": [Scope.DOWNLOAD, Scope.QUERY]}
        super().__init__(data, initial=initial, label_suffix="")
        offered = [(s.value, s.label) for s in Scope if user.is_moderator or s != Scope.MODERATE]
        self.fields["scopes"].choices = offered  # type: ignore[attr-defined]
