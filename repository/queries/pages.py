from decimal import Decimal
from uuid import UUID

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_safe

from analytics.pipelines.registry import MEASURES
from ingest.problems import InputError
from repository.accounts.services import signed_in
from repository.errors import Refused
from repository.queries import ledger, services
from repository.studies.services import find_study
from repository.web.api import status_of


class QueryForm(forms.Form):
    measure = forms.ChoiceField(
        choices=[(name, f"{m.description} ({name})") for name, (_, m) in MEASURES.items()]
    )
    stat = forms.ChoiceField(label="Statistic", choices=[(stat, stat) for stat in services.STATS])
    epsilon = forms.DecimalField(
        label="Privacy cost, ε",
        initial=1,
        min_value=Decimal("0.000001"),
        decimal_places=6,
        help_text="A larger ε gives a sharper answer and spends more of the budget.",
    )


@require_http_methods(["GET", "POST"])
def new_query(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    study = find_study(user, slug)
    form = QueryForm(request.POST if request.method == "POST" else None)
    status = 400 if form.errors else 200
    if form.is_valid():
        try:
            return redirect("query", services.ask(user, [slug], **form.cleaned_data).pk)
        except (Refused, InputError) as error:
            form.add_error(None, str(error))
            status = status_of(error)
    context = {"study": study, "form": form, "balance": ledger.balance(user, study)}
    return render(request, "queries/new.html", context, status=status)


@require_safe
def query(request: HttpRequest, id: UUID) -> HttpResponse:
    result = services.collect(signed_in(request), id)
    context = {"result": result, "measure": MEASURES[result.measure][1]}
    return render(request, "queries/query.html", context)
