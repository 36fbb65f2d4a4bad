"""Pages for the signal viewer: the episode list, the viewer and its tiles."""

from uuid import UUID

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_safe

from ingest.errors import InputError
from policies.release import describe_forms
from repository.accounts.services import signed_in
from repository.checkouts import services
from repository.checkouts.file_release import release_files
from repository.checkouts.models import Format
from repository.checkouts.selection import Selection
from repository.checkouts.summary import TERMS
from repository.errors import Refused
from repository.site.api.base import status_of
from repository.site.download_responses import stream
from repository.studies.services import find_study
from repository.viewer.services import episode_rows, open_view, own_view


@require_http_methods(["GET", "POST"])
def episodes(request: HttpRequest, slug: str) -> HttpResponse:
    """List the episodes that a checkout would contain, or open one in the viewer on POST."""
    user = signed_in(request)
    study = find_study(user, slug)
    owned = study.is_owned_by(user)
    accepted = owned or user.checkouts.filter(studies=study).exists()
    if request.method == "POST":
        accepted |= "accept_terms" in request.POST
        view = open_view(user, slug, request.POST.get("episode", ""), accept_terms=accepted)
        return redirect("viewer", view.pk)
    context: dict[str, object] = {
        "study": study,
        "owned": owned,
        "accepted": accepted,
        "terms": TERMS,
    }
    try:
        offer = services.preview_checkout(user, [slug], Selection(format=Format.VIEW))
    except (Refused, InputError) as error:
        context["refusal"] = str(error).split("\n")
        return render(request, "viewer/episodes.html", context, status=status_of(error))
    rows = episode_rows(user, offer.portions[0].episodes, owned=owned)
    context |= {"offer": offer, "page": Paginator(rows, 50).get_page(request.GET.get("page"))}
    return render(request, "viewer/episodes.html", context)


@require_safe
def viewer(request: HttpRequest, id: UUID) -> HttpResponse:
    view = own_view(signed_in(request), id)
    item = view.items.select_related("episode__participant__key").first()
    study = view.studies.first()
    context = {
        "view": view,
        "study": study,
        "item": item,
        "forms": describe_forms(item.release) if item else [],
    }
    return render(request, "viewer/viewer.html", context)


@require_safe
def tile(request: HttpRequest, id: UUID, name: str) -> HttpResponseBase:
    (file,) = release_files(signed_in(request), own_view(signed_in(request), id).pk, name)
    return stream(file)
