"""The sign-up form's terms and name rules. django-allauth imports this before its own forms."""

from django import forms
from django.core.validators import RegexValidator
from django.http import HttpRequest
from django.utils import timezone

from repository.accounts.models import User
from repository.audit.services import Action, record

TERMS = (
    "I will not try to identify a participant.",
    "I will use one account, and will not share it.",
    "I will upload only what its participants consented to share in this way.",
)
# Plain letters only, since a contributor picks a co-owner by name and look-alikes would deceive.
NAME_VALIDATORS = [
    RegexValidator(r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,39}\Z", "Use up to 40 of A-Z, 0-9 and . _ -")
]


class TermsForm(forms.Form):
    accept_terms = forms.BooleanField(label="I accept these terms", help_text=" ".join(TERMS))
    field_order = ["username", "email", "password1", "password2", "accept_terms"]

    def signup(self, request: HttpRequest, user: User) -> None:
        user.terms_accepted_at, user.self_registered = timezone.now(), True
        user.save(update_fields=["terms_accepted_at", "self_registered"])
        record(user, Action.ACCOUNT_CREATED, account=user.username, tier=user.tier)
