"""The last step of an upload: what publishing will show and close, and who is who."""

from django.contrib import messages
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST

from repository.access.access_by_tier import access_by_type, consent_text
from repository.access.held_data import held_items
from repository.access.services import own_policy
from repository.accounts.services import signed_in
from repository.catalogue.facets import public_contents
from repository.participants.services import say_who_is_who
from repository.site.forms.fields import errors_on
from repository.site.forms.studies import EmbargoForm
from repository.studies.embargo import set_embargo
from repository.uploads.ingest_report import study_report
from repository.uploads.new_streams import confirm_streams
from repository.workflows.change_policy import record_signed_consent
from repository.workflows.publish import preview_publishing, publish


@require_http_methods(["GET", "POST"])
def publish_draft(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    policy, contents = own_policy(user, slug)
    if (study := policy.study).published_at:
        return redirect("study", slug)
    sent = request.POST if request.method == "POST" else None
    form = EmbargoForm(sent, initial={"embargo_until": study.embargo_until}, label_suffix="")
    if form.is_valid():
        with errors_on(form), transaction.atomic():
            if "embargo_until" in request.POST:
                set_embargo(user, slug, form.cleaned_data["embargo_until"])
            confirm_streams(user, slug, request.POST.getlist("release"))
            publish(user, slug)
            if "signed_consent" in request.POST:
                record_signed_consent(user, slug)
            messages.success(request, "The study is published.")
            return redirect("study", slug)
    preview = preview_publishing(user, slug)
    context = {
        "study": study,
        "form": form,
        "report": study_report(study),
        "access": access_by_type(policy),
        "public": public_contents(policy),
        "preview": preview,
        "unknown": list(preview.unknown.items()),
        "signed": policy.signed,
        "consent_text": consent_text(policy, held_items(policy, contents)),
    }
    return render(request, "uploads/publish.html", context, status=400 if form.errors else 200)


@require_POST
def who_is_who(request: HttpRequest, slug: str) -> HttpResponse:
    answers = zip(request.POST.getlist("name"), request.POST.getlist("same_as"), strict=False)
    say_who_is_who(signed_in(request), slug, dict(answers))
    return redirect("publish", slug)
