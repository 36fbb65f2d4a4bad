from dataclasses import dataclass
from uuid import UUID

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_safe

from ingest.problems import InputError
from policies.release import describe_forms
from repository.access.gateway import EpisodeAccess
from repository.accounts.models import User
from repository.accounts.services import signed_in
from repository.checkouts import services
from repository.checkouts.models import Checkout, Format
from repository.checkouts.offer import TERMS
from repository.checkouts.pseudonyms import episode_name, participant_name
from repository.checkouts.releasing import release_files
from repository.checkouts.selection import Selection
from repository.errors import NotFound, Refused
from repository.studies.services import find_study
from repository.uploads.report import plan_of
from repository.web.api import status_of
from repository.web.downloads import stream


@dataclass(frozen=True)
class Row:
    participant: str
    episode: str
    name: str  # the recipient's pseudonym for it
    labels: list[str]
    signals: list[str]


@require_http_methods(["GET", "POST"])
def episodes(request: HttpRequest, slug: str) -> HttpResponse:
    """Lists what a checkout would hold, and opens one episode of it."""
    user = signed_in(request)
    study = find_study(user, slug)
    owned = study.is_owned_by(user)
    accepted = owned or user.checkouts.filter(studies=study).exists()
    if request.method == "POST":
        selection = Selection(format=Format.VIEW, episode=request.POST.get("episode") or "none")
        accepted |= "accept_terms" in request.POST
        view = services.create_checkout(user, [slug], selection, accept_terms=accepted)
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
    rows = [_row(user, each, owned=owned) for each in offer.portions[0].episodes]
    rows.sort(key=lambda row: (row.participant, row.episode))
    context |= {"offer": offer, "page": Paginator(rows, 50).get_page(request.GET.get("page"))}
    return render(request, "viewer/episodes.html", context)


def _row(user: User, allowed: EpisodeAccess, *, owned: bool) -> Row:
    episode, name = allowed.episode, episode_name(user, allowed.episode)
    who = episode.participant.name if owned else participant_name(user, episode.participant)
    signals = [output.name for each in allowed.streams for output in each.outputs]
    shown = plan_of(episode).paths[0] if owned else name
    return Row(who, shown, name, sorted(allowed.release.labels), signals)


@require_safe
def viewer(request: HttpRequest, id: UUID) -> HttpResponse:
    view = _own_view(request, id)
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
    (file,) = release_files(signed_in(request), _own_view(request, id).pk, name)
    return stream(file)


def _own_view(request: HttpRequest, id: UUID) -> Checkout:
    if (view := services.own_checkout(signed_in(request), id)).format != Format.VIEW:
        raise NotFound("You have no such view.")
    return view
