"""The contributor's pages about participants, and each participant's private "my data" page."""

from uuid import UUID

from django.contrib import messages
from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from ingest.errors import InputError
from ingest.study.manifest import Consent
from repository.access.access_by_tier import consent_text
from repository.access.held_data import held_items
from repository.access.services import own_policy
from repository.accounts.models import User
from repository.accounts.services import signed_in
from repository.participants import services
from repository.participants.consent import offers_sharing
from repository.site.download_responses import stream
from repository.studies.models import Participant
from repository.workflows.change_policy import record_signed_consent
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.participant_data import download_own_data, own_data
from repository.workflows.widen_consent import agree_to_share, declare_new_consent, declare_new_text
from repository.workflows.withdraw import withdraw

_TICK_THE_BOX = "Nothing was changed. Go back and tick the box first."


@require_http_methods(["GET", "POST"])
def participants(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    policy, contents = own_policy(user, slug)
    if request.method == "POST":
        messages.success(request, _record_consent(request, user, slug))
        return redirect("participants", slug)
    people = services.participants_of(user, slug)
    limited = any(each.consent is Consent.AGGREGATE for each in people)
    context = {
        "study": policy.study,
        "participants": people,
        "consent_text": consent_text(policy, held_items(policy, contents)),
        "signed": policy.signed,
        "may_widen": limited and offers_sharing(policy.study),
    }
    return render(request, "participants/participants.html", context)


def _record_consent(request: HttpRequest, user: User, slug: str) -> str:
    match request.POST.get("action"):
        case "signed" if "understood" in request.POST:
            record_signed_consent(user, slug)
            return "The text is recorded as signed, and its limits now bind."
        case "new-text" if "understood" in request.POST:
            declare_new_text(user, slug)
            return "The signed text no longer binds. Change the terms, then record the new one."
        case "new-consent" if "understood" in request.POST:
            limited = declare_new_consent(user, slug, everyone=True)
            rest = f" {len(limited):,} with a limit of their own still give only statistics."
            return "The new consent is recorded." + rest * bool(limited)
    raise InputError(_TICK_THE_BOX)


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
    context = {"study": found.study, "data": own_data(found, user), "link": link}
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
        data = own_data(found, found.link.created_by)
        context = {"study": found.study, "data": data, "secret": secret}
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
        case "widen" if "understood" in request.POST:
            if by:
                declare_new_consent(by, found.study.slug, [found.name])
            else:
                agree_to_share(found)
            return "From now on, the recordings may be shared under the study's rules."
        case "withdraw" if "understood" in request.POST:
            withdraw(found, by)
            return "The data is destroyed, and everyone who received it is told to delete it."
    raise InputError(_TICK_THE_BOX)
