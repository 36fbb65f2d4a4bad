from django.contrib.auth.decorators import login_not_required
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_safe

from repository.studies import services
from repository.studies.access import access_table
from repository.studies.catalogue import StudyFilter


@login_not_required
@require_safe
def catalogue(request: HttpRequest) -> HttpResponse:
    published = services.visible_studies(request.user).filter(published_at__isnull=False)
    search = StudyFilter(request.GET, published)
    page = Paginator(search.qs, 20).get_page(request.GET.get("page"))
    return render(request, "studies/catalogue.html", {"form": search.form, "page": page})


@login_not_required
@require_safe
def study(request: HttpRequest, slug: str) -> HttpResponse:
    found = services.find_study(request.user, slug)
    if not found.published_at:
        return redirect("manage", slug)
    return render(request, "studies/study.html", {"study": found, "access": access_table(found)})
