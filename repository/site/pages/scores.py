"""Pages to send a model, publish its score, and release a study's summary."""

from urllib.parse import urlencode
from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.http import require_http_methods, require_POST

from ingest.errors import InputError
from repository.accounts.services import signed_in
from repository.errors import Conflict, Refused
from repository.queries import leaderboard, submitted_files, summaries
from repository.site.api.base import status_of
from repository.site.forms.budget import SummaryForm
from repository.site.forms.fields import errors_on
from repository.site.forms.queries import ModelFileForm
from repository.site.query_charts import summary_charts
from repository.studies.services import find_study, own_study


@require_http_methods(["GET", "POST"])
def choose_model(request: HttpRequest, slug: str) -> HttpResponse:
    """Take a model's file and check it, so that the next page can ask only for what is missing."""
    user = signed_in(request)
    study = find_study(user, slug)
    posted = (request.POST, request.FILES) if request.method == "POST" else (None, None)
    if (form := ModelFileForm(*posted)).is_valid():
        with errors_on(form):
            sent = form.cleaned_data["file"]
            file = submitted_files.store_file(user, sent.chunks(), sent.size)
            submitted_files.model_facts(file)
            return redirect(f"{reverse('score', args=[slug])}?{urlencode({'file': file.digest})}")
    context = {"study": study, "form": form, "max_bytes": submitted_files.MAX_BYTES}
    return render(request, "queries/model.html", context, status=400 if form.errors else 200)


@require_POST
def publish(request: HttpRequest, id: UUID) -> HttpResponse:
    score = leaderboard.publish_score(signed_in(request), id, request.POST.get("name", ""))
    messages.success(request, "Your score is on the leaderboard.")
    return redirect(f"{reverse('study', args=[score.study.slug])}#leaderboard")


@require_POST
def remove(request: HttpRequest, id: UUID) -> HttpResponse:
    study = leaderboard.remove_score(signed_in(request), id)
    messages.success(request, "The score is off the leaderboard.")
    return redirect("study", study.slug)


@require_http_methods(["GET", "POST"])
def summary(request: HttpRequest, slug: str) -> HttpResponse:
    """Show the expected errors of a summary, and release it. Each edit posts with no action."""
    user = signed_in(request)
    study = own_study(user, slug)
    form = SummaryForm(request.POST if request.method == "POST" else None, label_suffix="")
    released, status = summaries.read_summary(study), 400 if form.errors else 200
    context: dict[str, object] = {"study": study, "form": form, "released": released}
    context["summary"] = summary_charts(released)
    share = form.cleaned_data["percent"] / 100 if form.is_valid() else summaries.DEFAULT_SHARE
    names = request.POST.getlist("items")
    try:
        if not released:
            context["preview"] = summaries.preview_summary(user, slug, share, names)
        if form.is_valid() and request.POST.get("action") == "release":
            if not names:
                raise InputError("Choose at least one figure.")
            summaries.release_summary(user, slug, share, names)
            messages.success(request, "The summary is released.")
            return redirect(f"{reverse('study', args=[slug])}#summary")
    except (Refused, InputError, Conflict) as error:
        context["refusal"] = str(error).split("\n")
        status = status_of(error) if request.POST.get("action") else status
    return render(request, "queries/summary.html", context, status=status)
