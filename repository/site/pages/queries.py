"""The analyst's pages: ask a private query, submit a script or a model, and see the result."""

import json
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any
from uuid import UUID

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from ingest.errors import InputError
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.accounts.services import signed_in
from repository.errors import Refused
from repository.queries import (
    budget_settings,
    leaderboard,
    script_trials,
    services,
    submitted_files,
)
from repository.queries.available_measures import available_measures
from repository.queries.error_estimates import Estimate, estimate
from repository.queries.ledger import OverBudget
from repository.queries.measure_cache import cached_labels
from repository.queries.models import PublishedScore
from repository.queries.pooling import find_pool
from repository.queries.public_labels import label_choices
from repository.queries.question import Question, compared_groups
from repository.queries.score_plan import ModelQuestion
from repository.site.api.base import status_of
from repository.site.basket import basket_of
from repository.site.forms.queries import Choices, QueryForm, QuestionForm, ScoreForm, ScriptForm
from repository.site.query_charts import chart_of, difference_chart, trade_off
from repository.site.query_command import query_command
from repository.studies.models import Study
from repository.studies.services import MAX_STUDIES, find_study, visible_studies

_EXAMINED_FOR_A_SUGGESTION = 20


@require_http_methods(["GET", "POST"])
def new_query(request: HttpRequest, slug: str, script: bool = False) -> HttpResponse:
    """Show or submit the query form. Each edit posts it with no action, to get the estimate."""
    choices = _choices(request, slug)
    data, files = (request.POST, request.FILES) if request.method == "POST" else (None, None)
    form = (ScriptForm if script else QueryForm)(data, files, choices)
    return _ask(request, choices.study, form, "script" if script else "query")


@require_http_methods(["GET", "POST"])
def score(request: HttpRequest, slug: str) -> HttpResponse:
    """Show or submit the form that scores the model, or reference pipeline, in the address."""
    given, choices = request.GET.get, _choices(request, slug)
    classes = given("classes", "").split(",")
    model = ModelQuestion(given("file", ""), given("reference", ""), classes=classes)
    if not (model.file or model.reference):
        return redirect("choose-model", slug)
    file = model.file and submitted_files.own_file(signed_in(request), model.file)
    facts = submitted_files.model_facts(file) if file else None
    form = ScoreForm(request.POST if request.method == "POST" else None, choices, model, facts)
    return _ask(request, choices.study, form, "score")


@require_safe
def query(request: HttpRequest, id: UUID) -> HttpResponse:
    result = services.collect(signed_in(request), id)
    slugs = [study.slug for study in result.studies]
    if result.plan.parts:
        return redirect("study", slugs[0])
    context = {
        "result": result,
        "chart": chart_of(result.plan, result.figures, exact=result.exact),
        "difference": difference_chart(result),
        "publishable": not leaderboard.why_unpublishable(result),
        "published": PublishedScore.objects.filter(query=id).first(),
        "line": query_command(
            result.plan, slugs, result.epsilon, exact=result.exact, compared=result.compared
        ),
    }
    return render(request, "queries/query.html", context)


@require_POST
def cancel(request: HttpRequest, id: UUID) -> HttpResponse:
    services.cancel(signed_in(request), id)
    return redirect("query", id)


@require_safe
def trial(request: HttpRequest, id: UUID) -> HttpResponse:
    return render(
        request, "queries/trial.html", {"trial": script_trials.own_trial(signed_in(request), id)}
    )


def _choices(request: HttpRequest, slug: str) -> Choices:
    user = signed_in(request)
    study = find_study(user, slug)
    named = [*basket_of(request), *request.POST.getlist("others")][: 2 * MAX_STUDIES]
    published = visible_studies(user).filter(published_at__isnull=False, slug__in=named)
    others = list(published.exclude(pk=study.pk)[:MAX_STUDIES])
    labels = label_choices(access := Access.of(user, study))
    if access.sees_all and (own := cached_labels(study)):
        lineage = access.policy.label_mapping.lineage
        labels = sorted({name for label in own for name in lineage(label) or [label]})
    return Choices(study, available_measures([study]), labels, others)


def _ask(request: HttpRequest, study: Study, form: QuestionForm, kind: str) -> HttpResponse:
    user, action = signed_in(request), request.POST.get("action")
    context: dict[str, Any] = {"study": study, "form": form, "kind": kind}
    status = 400 if form.errors else 200
    if form.is_valid():
        given, slugs = form.cleaned_data, [study.slug, *form.cleaned_data["others"]]
        epsilon = (given["epsilon"] or Decimal(1)) if given["error"] is None else None
        try:
            question = _question_with_files(request, form)
            context["files"] = list(question.files)
            if action == "try":
                context["trial"] = script_trials.start_trial(user, slugs, question)
            if given["pooled"]:
                context["pool"] = pool = find_pool(user, question, epsilon, slugs)
                slugs = pool.slugs
            context["estimate"] = found = estimate(user, slugs, question, epsilon, given["error"])
            if action == "ask":
                asked = services.ask_question(user, slugs, question, found.epsilon or Decimal(1))
                return redirect("query", asked.pk)
            compared = compared_groups(question, found.plan)
            context["short_of"], context["steps"] = found.short_of, trade_off(found)
            context["line"] = query_command(
                found.plan, slugs, found.epsilon, exact=found.exact, compared=compared
            )
            if not (found.useful or given["pooled"]):
                context["if_pooled"] = _if_pooled(user, slugs, question, found)
        except OverBudget as error:
            context["refusal"], status = str(error).split("\n")[:1], error.status
            context["short_of"] = error.study.slug
        except (Refused, InputError) as error:
            context["refusal"], status = str(error).split("\n"), status_of(error)
    if request.headers.get("HX-Target") == "estimate":
        return render(request, "queries/estimate.html", context)
    context["ledger"] = budget_settings.read_ledger(user, study.slug)
    return render(request, "queries/new.html", context, status=status)


def _question_with_files(request: HttpRequest, form: QuestionForm) -> Question:
    """Store newly chosen data files. A browser does not keep a file, so the page keeps them."""
    question = form.question()
    if not isinstance(form, ScriptForm):
        return question
    form.data = request.POST.copy()
    form.data["script"] = question.script
    if chosen := request.FILES.getlist("data_files")[: submitted_files.MAX_FILES + 1]:
        user = signed_in(request)
        stored = ((f.name, submitted_files.store_file(user, f.chunks(), f.size)) for f in chosen)
        files = {str(name): file.digest for name, file in stored}
        question, form.data["sent_files"] = replace(question, files=files), json.dumps(files)
    return question


def _if_pooled(
    user: User, slugs: list[str], question: Question, alone: Estimate
) -> Estimate | None:
    """Estimate the same question with other studies added, if there are any that can answer."""
    with suppress(Refused, InputError):
        pool = find_pool(user, question, alone.epsilon, slugs, _EXAMINED_FOR_A_SUGGESTION)
        if pool.participants > alone.participants:
            return estimate(user, pool.slugs, question, alone.epsilon)
    return None
