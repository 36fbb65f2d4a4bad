from django.contrib import messages
from django.contrib.auth import update_session_auth_hash
from django.contrib.auth.forms import PasswordChangeForm
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST

from repository.accounts import services


@require_http_methods(["GET", "POST"])
def account(request: HttpRequest) -> HttpResponse:
    user = services.signed_in(request)
    context = {
        "new_token": services.create_token(user) if request.method == "POST" else None,
        "claim": user.claims.filter(verdict="pending").first(),
        "page": Paginator(user.notices.order_by("-pk"), 10).get_page(request.GET.get("page")),
        "tokens": user.tokens.order_by("-created_at"),
        "studies": user.studies.order_by("-created_at"),
        "checkouts": user.checkouts.order_by("-created_at").prefetch_related("studies")[:20],
        "queries": user.queries.order_by("-created_at")
        .select_related("answer__key")
        .prefetch_related("answer__studies")[:20],
    }
    return render(request, "accounts/account.html", context)


@require_http_methods(["GET", "POST"])
def change_password(request: HttpRequest) -> HttpResponse:
    form = PasswordChangeForm(services.signed_in(request), request.POST or None)
    if form.is_valid():
        update_session_auth_hash(request, form.save())
        messages.success(request, "Your password is changed.")
        return redirect("account")
    return render(request, "accounts/password.html", {"form": form})


@require_POST
def revoke_token(request: HttpRequest, id: int) -> HttpResponse:
    services.revoke_token(services.signed_in(request), id)
    messages.success(request, "The token is revoked.")
    return redirect("account")


@require_POST
def set_email(request: HttpRequest) -> HttpResponse:
    services.set_email(services.signed_in(request), request.POST.get("email", ""))
    messages.success(request, "Your address is saved.")
    return redirect("account")
