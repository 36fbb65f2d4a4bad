"""The contributor's pages for a study's DOI, embargo, co-owners, versions and audit log."""

from django.contrib import messages
from django.core.paginator import Paginator
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from repository.accounts.services import signed_in
from repository.operations.corrected_version import reread
from repository.site.forms.fields import errors_on
from repository.site.forms.studies import SettingsForm
from repository.studies import services
from repository.studies.doi import set_doi
from repository.studies.embargo import set_embargo
from repository.workflows import change_owners
from repository.workflows.new_version import new_version


@require_safe
def activity(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    page = Paginator(services.audit_trail(user, slug), 50).get_page(request.GET.get("page"))
    context = {"study": services.own_study(user, slug), "page": page}
    return render(request, "studies/activity.html", context)


@require_http_methods(["GET", "POST"])
def study_settings(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    study = services.own_study(user, slug)
    sent = request.POST if request.method == "POST" else None
    initial = {"doi": study.doi, "embargo_until": study.embargo_until}
    form = SettingsForm(sent, initial=initial, label_suffix="")
    if study.published_at and not study.embargoed:
        del form.fields["embargo_until"]
    if form.is_valid():
        with errors_on(form), transaction.atomic():
            set_doi(user, slug, form.cleaned_data["doi"])
            set_embargo(user, slug, form.cleaned_data.get("embargo_until"))
            messages.success(request, "Saved.")
            return redirect("settings", slug)
    context = {"study": study, "form": form, "versions": list(services.versions_of(study))}
    return render(request, "studies/settings.html", context, status=400 if form.errors else 200)


@require_POST
def co_owners(request: HttpRequest, slug: str) -> HttpResponse:
    """Add or remove a co-owner. Adding takes two steps, so a typo cannot give a stranger data."""
    user, name = signed_in(request), request.POST.get("name", "")
    study = services.own_study(user, slug)
    if "remove" in request.POST:
        change_owners.remove_co_owner(user, slug, name)
        messages.success(request, f"{name} is no longer a co-owner.")
        return redirect("dashboard") if name == user.username else redirect("settings", slug)
    services.check_first_owner(user, study, "add a co-owner")
    if "confirm" not in request.POST:
        context = {"study": study, "colleague": change_owners.find_co_owner(name)}
        return render(request, "studies/co_owner.html", context)
    change_owners.add_co_owner(user, slug, name)
    messages.success(request, f"{name} is now a co-owner.")
    return redirect("settings", slug)


@require_POST
def read_again(request: HttpRequest, slug: str) -> HttpResponse:
    publish, release = "publish" in request.POST, request.POST.getlist("release")
    draft = reread(signed_in(request), slug, publish=publish, release=release)
    if publish:
        messages.success(request, "It will be published once it is read, if all is well.")
    return redirect("manage", draft.slug)


@require_POST
def start_version(request: HttpRequest, slug: str) -> HttpResponse:
    return redirect("manage", new_version(signed_in(request), slug).slug)
