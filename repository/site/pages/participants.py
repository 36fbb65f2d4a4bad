"""The contributor's pages about participants, and each participant's private "my data" page."""

from uuid import UUID

from django.contrib import messages
from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from ingest.errors import InputError
from repository.access.access_by_tier import own_consent_text
from repository.accounts.models import User
from repository.accounts.services import signed_in
from repository.participants import services
from repository.site.download_responses import stream
from repository.studies.models import Participant
from repository.studies.services import own_study
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.participant_data import download_own_data, own_data
from repository.workflows.withdraw import withdraw


@require_safe
def participants(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    context = {
        "study": own_study(user, slug),
        "participants": services.participants_of(user, slug),
        "consent_text": own_consent_text(user, slug),
    }
    return render(request, "participants/participants.html", context)


@require_http_methods(["GET", "POST"])
def participant(request: HttpRequest, id: UUID) -> HttpResponse:
    """Let the contributor act on behalf of a participant who has asked them to."""
    user = signed_in(request)
    found, link = services.own_participant(user, id), None
    if request.POST.get("action") == "link":
        link = services.create_link(user, id)
    elif request.method == "POST":
        messages.success(request, _apply_action(request, found, user))
        return redirect("participants", found.study.slug)
    context = {"study": found.study, "data": own_data(found), "link": link}
    return render(request, "participants/participant.html", context)


@require_POST
def forget_withdrawal(request: HttpRequest, slug: str, id: int) -> HttpResponse:
    services.forget_withdrawal(signed_in(request), slug, id)
    return redirect("participants", slug)


@login_not_required
@require_http_methods(["GET", "POST"])
def my_data(request: HttpRequest, secret: str) -> HttpResponse:
    found = services.linked_participant(secret)
    if request.method == "GET":
        context = {"study": found.study, "data": own_data(found), "secret": secret}
        response = render(request, "participants/my_data.html", context)
    else:
        response = render(
            request, "participants/done.html", {"news": _apply_action(request, found, None)}
        )
    response["X-Robots-Tag"] = "noindex"
    return response


@login_not_required
@require_safe
def download_my_data(request: HttpRequest, secret: str) -> HttpResponseBase:
    return stream(download_own_data(services.linked_participant(secret)))


def _apply_action(request: HttpRequest, found: Participant, by: User | None) -> str:
    match request.POST.get("action"):
        case "revoke":
            services.revoke_link(found, by)
            return "The link no longer works."
        case "narrow":
            narrow_consent(found, by)
            return "From now on, others get only statistics over the whole group."
        case "withdraw" if "understood" in request.POST:
            withdraw(found, by)
            return "The data is destroyed, and everyone who received it is told to delete it."
    raise InputError("Nothing was changed. To withdraw, go back and tick the box first.")
