"""Pages for the basket, and for selecting and downloading a checkout."""

import shlex
from typing import Any
from urllib.parse import urlencode
from uuid import UUID

from django import forms
from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_safe

from ingest.errors import InputError
from ingest.study.manifest import Environment
from policies.access_levels import BUILT_IN_TYPES
from repository.access.models import DataType
from repository.access.policy import Policy
from repository.accounts.services import signed_in
from repository.catalogue.search import Search
from repository.checkouts import services
from repository.checkouts.file_release import release_files
from repository.checkouts.models import DOWNLOAD_FORMATS, Format
from repository.checkouts.selection import Selection
from repository.downloads import zipped
from repository.errors import Refused
from repository.site.api.base import status_of
from repository.site.basket import basket_of, put_in_basket, take_from_basket
from repository.site.download_responses import stream
from repository.site.forms.fields import checkboxes_field, lines_field, set_choices
from repository.studies.models import Study
from repository.studies.services import MAX_STUDIES, find_study, visible_studies


class SelectionForm(forms.Form):
    studies = checkboxes_field("Studies", help_text="None ticked means the whole catalogue.")
    environments = checkboxes_field("Environments", [place.value for place in Environment])
    data_types = checkboxes_field(
        "Data types", help_text="None ticked means all that you may have."
    )
    labels = lines_field("Labels", "One a line. You get the episodes that have any of them.")
    where = lines_field("Participants", "One condition a line, such as age>=30 or sex=f.")
    format = forms.ChoiceField(choices=DOWNLOAD_FORMATS, required=False)


@require_http_methods(["GET", "POST"])
def new_checkout(request: HttpRequest, slug: str | None = None) -> HttpResponse:
    """Preview a checkout, or create it on POST.

    The selection is in the URL, so the terms are accepted for the summary that was shown.
    """
    user = signed_in(request)
    study = find_study(user, slug) if slug else None
    form = _form(request, study)
    context: dict[str, Any] = {"study": study, "form": form}
    status = 200 if form.is_valid() else 400
    if form.is_valid() and (study or request.GET):
        data = form.cleaned_data
        slugs = [study.slug] if study else data.pop("studies", [])
        data["format"] = data["format"] or Format.HDF5
        selection = Selection(**data, whole_catalogue=not slugs)
        try:
            if request.method == "POST":
                accepted = "accept_terms" in request.POST
                made = services.create_checkout(user, slugs, selection, accept_terms=accepted)
                take_from_basket(request, *slugs)
                return redirect("checkout", made.pk)
            context["offer"] = services.preview_checkout(user, slugs, selection)
            context["format"] = Format(selection.format).label
            context["command"] = _command(slugs, selection)
        except (Refused, InputError) as error:
            context["refusal"], status = str(error).split("\n"), status_of(error)
    return render(request, "checkouts/new.html", context, status=status)


@login_not_required
@require_http_methods(["GET", "POST"])
def basket(request: HttpRequest) -> HttpResponse:
    """Show or change the basket. A visitor can fill it, and keeps it on signing in."""
    if request.method == "POST":
        if slug := request.POST.get("add"):
            put_in_basket(request, slug)
        take_from_basket(request, *request.POST.getlist("remove"))
        if not request.headers.get("HX-Request"):
            return redirect("basket")
        shown = {"slug": slug or request.POST.get("remove"), "basket": basket_of(request)}
        return render(request, "checkouts/basket_button.html", shown | {"changed": True})
    studies = list(visible_studies(request.user).filter(slug__in=basket_of(request)))
    if gone := set(basket_of(request)) - {study.slug for study in studies}:
        take_from_basket(request, *gone)
    context = {
        "cards": Search(request.user, "", {}).cards(studies),
        "query": urlencode([("studies", study.slug) for study in studies]),
        "line": _command([study.slug for study in studies], Selection()),
    }
    return render(request, "checkouts/basket.html", context)


@require_safe
def checkout(request: HttpRequest, id: UUID) -> HttpResponse:
    found = services.own_checkout(signed_in(request), id)
    return render(request, "checkouts/checkout.html", {"checkout": found})


@require_safe
def download(request: HttpRequest, id: UUID) -> HttpResponseBase:
    files = release_files(signed_in(request), id)
    return stream(zipped(f"earshare-{id.hex[:8]}.zip", files), request)


def _form(request: HttpRequest, study: Study | None) -> SelectionForm:
    form = SelectionForm(request.GET)
    if study:
        del form.fields["studies"], form.fields["environments"]
        types = list(Policy.of(study).data_types)
    else:
        named = [*basket_of(request), *request.GET.getlist("studies")][: 2 * MAX_STUDIES]
        listed = visible_studies(request.user).filter(published_at__isnull=False, slug__in=named)
        set_choices(form, "studies", listed.values_list("slug", "title"))
        if not listed and not named:
            del form.fields["studies"]
        types = list(dict.fromkeys([*BUILT_IN_TYPES, *DataType.current()]))
    set_choices(form, "data_types", types)
    return form


def _command(slugs: list[str], selection: Selection) -> str:
    options = {
        "--data-type": selection.data_types,
        "--label": selection.labels,
        "--environment": selection.environments,
        "--where": selection.where,
        "--format": [selection.format] if selection.format != Format.HDF5 else [],
    }
    given = (word for name, values in options.items() for v in values for word in (name, v))
    return shlex.join(["earshare", "checkout", *(slugs or ["--all"]), *given, "-o", "recordings"])
