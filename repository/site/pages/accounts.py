"""Pages for signing in, the account and its API tokens."""

from typing import Any

from allauth.account.decorators import reauthentication_required
from allauth.account.views import LoginView
from allauth.mfa.utils import is_mfa_enabled
from django.conf import settings
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from repository.accounts import services
from repository.site.forms.accounts import TokenForm


class SignIn(LoginView):  # type: ignore[misc]
    """The sign-in page. It also accepts the name as `username`, as Django's own form calls it."""

    def get_form_kwargs(self) -> dict[str, Any]:
        options = dict(super().get_form_kwargs())
        if (data := options.get("data")) and "login" not in data:
            options["data"] = data.dict() | {"login": data.get("username", "")}
        return options


@require_safe
def account(request: HttpRequest) -> HttpResponse:
    user = services.signed_in(request)
    context = {
        "claim": user.claims.filter(verdict="pending").first(),
        "two_factor": is_mfa_enabled(user),
        "providers": bool(settings.SOCIALACCOUNT_PROVIDERS),
        "tokens": user.tokens.order_by("-created_at"),
    }
    return render(request, "accounts/account.html", context)


@require_http_methods(["GET", "POST"])
@reauthentication_required  # type: ignore[untyped-decorator]
def new_token(request: HttpRequest) -> HttpResponse:
    """Create an API token.

    A token outlives the session and needs no second factor, so the password is asked for again.
    """
    user = services.signed_in(request)
    form = TokenForm(request.POST if request.method == "POST" else None, user)
    secret = services.create_token(user, **form.cleaned_data) if form.is_valid() else None
    context = {"form": form, "secret": secret, "command": f"earshare login {settings.SITE_URL}"}
    return render(request, "accounts/token.html", context, status=400 if form.errors else 200)


@require_POST
def revoke_token(request: HttpRequest, id: int) -> HttpResponse:
    services.revoke_token(services.signed_in(request), id)
    messages.success(request, "The token is revoked.")
    return redirect("account")
