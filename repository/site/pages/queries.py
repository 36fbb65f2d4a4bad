"""The analyst's pages: ask a private query, submit a script and see the result."""

import shlex
from decimal import Decimal
from typing import Any
from uuid import UUID

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from ingest.errors import InputError
from repository.accounts.services import signed_in
from repository.errors import Refused
from repository.queries import budget_settings, script_trials, services
from repository.queries.available_measures import available_measures
from repository.queries.error_estimates import estimate
from repository.queries.plan import Plan, Stat
from repository.site.api.base import status_of
from repository.site.basket import basket_of
from repository.site.forms.queries import QueryForm, ScriptForm
from repository.site.query_charts import chart_of, trade_off
from repository.studies.services import MAX_STUDIES, find_study, visible_studies


@require_http_methods(["GET", "POST"])
def new_query(request: HttpRequest, slug: str, script: bool = False) -> HttpResponse:
    """Show or submit the query form. Each edit posts it with no action, to get the estimate."""
    user = signed_in(request)
    study = find_study(user, slug)
    named = [*basket_of(request), *request.POST.getlist("others")][: 2 * MAX_STUDIES]
    others = (
        visible_studies(user)
        .filter(published_at__isnull=False, slug__in=named)
        .exclude(pk=study.pk)
    )
    data, files = (request.POST, request.FILES) if request.method == "POST" else (None, None)
    kind = ScriptForm if script else QueryForm
    form = kind(data, files, available_measures([study]), list(others[:MAX_STUDIES]))
    context: dict[str, Any] = {"study": study, "form": form, "script": script}
    action, status = request.POST.get("action"), 400 if form.errors else 200
    if form.is_valid():
        given, question = form.cleaned_data, form.question()
        slugs = [slug, *given["others"]]
        try:
            if action == "try":
                context["trial"] = script_trials.start_trial(user, slugs, question)
            epsilon = (given["epsilon"] or Decimal(1)) if given["error"] is None else None
            context["estimate"] = found = estimate(user, slugs, question, epsilon, given["error"])
            context["steps"] = trade_off(found)
            context["line"] = _command(found.plan, slugs, found.epsilon, exact=found.exact)
            if action == "ask":
                asked = services.ask_question(user, slugs, question, found.epsilon or Decimal(1))
                return redirect("query", asked.pk)
        except (Refused, InputError) as error:
            context["refusal"], status = str(error).split("\n"), status_of(error)
        if given.get("file"):  # a browser does not keep the file, so the page keeps its text
            form.data = request.POST.copy()
            form.data["script"] = question.script
    if request.headers.get("HX-Target") == "estimate":
        return render(request, "queries/estimate.html", context)
    context["ledger"] = budget_settings.read_ledger(user, slug)
    return render(request, "queries/new.html", context, status=status)


@require_safe
def query(request: HttpRequest, id: UUID) -> HttpResponse:
    result = services.collect(signed_in(request), id)
    context = {
        "result": result,
        "chart": chart_of(result),
        "line": _command(
            result.plan, [s.slug for s in result.studies], result.epsilon, exact=result.exact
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


def _command(plan: Plan, slugs: list[str], epsilon: Decimal, *, exact: bool) -> str:
    words = ["earshare", *(["submit", "script.py"] if plan.script else ["query"])]
    words += slugs
    measure = plan.measure or (f"participants.{plan.attribute.title}" if plan.attribute else "")
    binned = plan.stat is Stat.HISTOGRAM and not (plan.attribute and plan.attribute.categories)
    options = [
        ("--measure", measure),
        ("--stat", plan.stat),
        ("--quantile", plan.quantile),
        ("--bins", binned and plan.bins),
        ("--label", plan.label),
        *(("--where", each) for each, _ in plan.filters),
        ("--group-by", plan.group_by and plan.group_by.title),
        ("--slot", plan.slot_s),
        ("--epsilon", f"{epsilon or 1:f}"),
    ]
    words += [word for name, value in options if value for word in (name, str(value))]
    for number, bounds in enumerate(plan.bounds if plan.own_bounds else ()):
        ends = [f"{bounds.low:.15g}", f"{bounds.high:.15g}"]
        words += [f"--and-bounds={','.join(ends)}"] if number else ["--bounds", *ends]
    return shlex.join([*words, *["--private"] * (not exact)])
