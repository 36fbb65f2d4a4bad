"""Pages for moderators, and for sending them held data, affiliation claims and reports."""

from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from policies.custom_data_types import suggest_column_name
from repository.access.held_data import held_items, unreleasable_columns
from repository.access.models import DataType
from repository.access.services import own_policy
from repository.accounts.models import User
from repository.accounts.services import check_moderator, signed_in
from repository.errors import NotFound
from repository.moderation import affiliations, reports
from repository.moderation.queue import items_to_review, moderator_queue, types_for
from repository.site.forms import moderation
from repository.site.forms.fields import cleaned_or_raise, errors_on
from repository.studies.services import find_study
from repository.workflows.describe_held_data import describe_held
from repository.workflows.review import review, write_type_policy
from repository.workflows.take_down import close_report, restore, take_down, taken_down_studies


@require_http_methods(["GET", "POST"])
def held(request: HttpRequest, slug: str) -> HttpResponse:
    """Let the contributor describe their study's held data, or keep it private."""
    user = signed_in(request)
    policy, contents = own_policy(user, slug)
    if request.method == "POST":
        data = cleaned_or_raise(moderation.HeldDescriptionForm(request.POST))
        describe_held(user, slug, data.pop("item"), **data)
        messages.success(request, "Saved.")
        return redirect("held", slug)
    context = {
        "study": policy.study,
        "items": held_items(policy, contents),
        "never": unreleasable_columns(contents),
    }
    return render(request, "moderation/held.html", context)


@require_http_methods(["GET", "POST"])
def claim(request: HttpRequest) -> HttpResponse:
    user = signed_in(request)
    initial = {"affiliation": user.affiliation, "country": user.country}
    sent = request.POST if request.method == "POST" else None
    form = moderation.ClaimForm(sent, initial=initial, label_suffix="")
    if form.is_valid():
        with errors_on(form):
            affiliations.claim_affiliation(user, **form.cleaned_data)
            messages.success(request, "A moderator will look at your affiliation.")
            return redirect("account")
    status = 400 if form.errors else 200
    return render(request, "moderation/claim.html", {"form": form}, status=status)


@require_safe
def queue(request: HttpRequest) -> HttpResponse:
    user = signed_in(request)
    verified = User.objects.filter(tier=User.Standing.VERIFIED).exclude(affiliation="")
    context = {
        "queue": moderator_queue(user),
        "institutions": sorted(set(verified.values_list("affiliation", flat=True))),
        "taken_down": taken_down_studies(user),
        "data_types": DataType.current().values(),
    }
    return render(request, "moderation/queue.html", context)


@require_http_methods(["GET", "POST"])
def review_study(request: HttpRequest, slug: str) -> HttpResponse:
    user, sent = signed_in(request), request.POST
    study, items = items_to_review(user, slug)
    form = moderation.ReviewForm(sent if request.method == "POST" else None, label_suffix="")
    policy = moderation.TypePolicyForm(sent if sent.get("action") == "new" else None)
    chosen = {lookup: sent.get(f"name-{lookup}", "") for lookup in sent.getlist("items")}
    if form.is_valid() and (not policy.is_bound or policy.is_valid()):
        data = form.cleaned_data
        known = data["data_type"] if data["action"] == "map" else None
        with errors_on(form):
            to = policy.policy if policy.is_bound else known
            review(user, slug, chosen, to, data["answer"])
            messages.success(request, "Your decision is in force, and the contributor is told.")
            return redirect("review", slug)
    rows = [
        (
            item,
            chosen.get(item.lookup) or item.released_name or suggest_column_name(item.details.name),
        )
        for item in items
    ]
    context = {"study": study, "rows": rows, "chosen": chosen, "form": form, "policy": policy}
    context["known"] = list(dict.fromkeys(name for item in items for name in types_for(item)))
    status = 400 if form.errors or policy.errors else 200
    return render(request, "moderation/review.html", context, status=status)


@require_http_methods(["GET", "POST"])
def data_type(request: HttpRequest, name: str) -> HttpResponse:
    check_moderator(user := signed_in(request))
    if not (current := DataType.current().get(name)):
        raise NotFound("Moderators have added no such data type.")
    form = moderation.TypePolicyForm(
        request.POST if request.method == "POST" else None, current.policy
    )
    if form.is_valid():
        with errors_on(form):
            saved = write_type_policy(user, form.policy, replacing=True)
            messages.success(request, f"Version {saved.version} of {name}'s policy is in force.")
            return redirect("moderation")
    context = {"current": current, "policy": form}
    return render(request, "moderation/type.html", context, status=400 if form.errors else 200)


@require_POST
def answer_claim(request: HttpRequest, id: UUID) -> HttpResponse:
    data = cleaned_or_raise(moderation.ClaimAnswerForm(request.POST))
    answered = affiliations.answer_claim(signed_in(request), id, **data)
    messages.success(request, f"The claim is {answered.verdict}.")
    return redirect("moderation")


@require_POST
def revoke_verification(request: HttpRequest) -> HttpResponse:
    affiliations.revoke_verification(
        signed_in(request), **cleaned_or_raise(moderation.RevocationForm(request.POST))
    )
    messages.success(request, "The account is a member again.")
    return redirect("moderation")


@require_POST
def take_study_down(request: HttpRequest, slug: str) -> HttpResponse:
    take_down(signed_in(request), slug, request.POST.get("reason", ""))
    messages.success(request, "The study is taken down.")
    return redirect("moderation")


@require_POST
def restore_study(request: HttpRequest, slug: str) -> HttpResponse:
    restore(signed_in(request), slug)
    messages.success(request, "The study is back in the catalogue.")
    return redirect("moderation")


@require_http_methods(["GET", "POST"])
def report(request: HttpRequest, slug: str) -> HttpResponse:
    study = find_study(user := signed_in(request), slug)
    form = moderation.ReportForm(
        request.POST if request.method == "POST" else None, label_suffix=""
    )
    if form.is_valid():
        with errors_on(form):
            reports.report_study(user, slug, **form.cleaned_data)
            messages.success(request, "The moderators have your report, and will answer it.")
            return redirect("study", slug)
    context = {"study": study, "form": form}
    return render(request, "moderation/report.html", context, status=400 if form.errors else 200)


@require_POST
def answer_report(request: HttpRequest, id: UUID) -> HttpResponse:
    down = "take_down" in request.POST
    close_report(signed_in(request), id, request.POST.get("answer", ""), take_it_down=down)
    messages.success(request, "The study is taken down." if down else "The report is closed.")
    return redirect("moderation")
