from django.contrib.auth.decorators import login_not_required
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_safe

from repository.access.overview import access_by_type
from repository.access.policy import Policy
from repository.accounts.services import signed_in
from repository.studies import services
from repository.studies.catalogue import StudyFilter


@login_not_required
@require_safe
def catalogue(request: HttpRequest) -> HttpResponse:
    published = services.visible_studies(request.user).filter(
        published_at__isnull=False, taken_down_at=None
    )
    search = StudyFilter(request.GET, published)
    page = Paginator(search.qs, 20).get_page(request.GET.get("page"))
    return render(request, "studies/catalogue.html", {"form": search.form, "page": page})


@login_not_required
@require_safe
def study(request: HttpRequest, slug: str) -> HttpResponse:
    found = services.find_study(request.user, slug)
    if not found.published_at or found.taken_down_at:
        return redirect("manage", slug)
    context = {"study": found, "access": access_by_type(Policy.of(found))}
    return render(request, "studies/study.html", context)


@require_safe
def activity(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    page = Paginator(services.audit_trail(user, slug), 50).get_page(request.GET.get("page"))
    context = {"study": services.own_study(user, slug), "page": page}
    return render(request, "studies/activity.html", context)
