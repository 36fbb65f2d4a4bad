"""Public pages: home, search, each study and its metadata, the sitemap and robots.txt."""

import json
import shlex

from django.conf import settings
from django.contrib.auth.decorators import login_not_required
from django.core.paginator import Paginator
from django.db.models import Count, Max, Sum
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.http import require_safe

from repository.access.access_by_tier import access_by_type
from repository.access.policy import Policy
from repository.catalogue import metadata_exports
from repository.catalogue.facets import COMMON_FACET, public_rates
from repository.catalogue.search import FACETS, Search
from repository.checkouts.models import Receipt
from repository.errors import NotFound
from repository.queries.leaderboard import boards_of
from repository.queries.ledger import from_micro
from repository.queries.summaries import read_summary
from repository.site.basket import basket_of
from repository.site.query_charts import summary_charts
from repository.studies import services
from repository.studies.models import Person, Study

_SITEMAP_URLS = 49_000  # the format allows 50,000


@login_not_required
@require_safe
def home(request: HttpRequest) -> HttpResponse:
    if request.GET.keys() & {"q", "page", *FACETS}:
        return redirect(f"{reverse('catalogue')}?{request.GET.urlencode()}")
    studies = services.newest_versions()
    totals = studies.aggregate(studies=Count("pk"), people=Sum("participant_count", default=0))
    context = {"cards": Search(request.user, "", {}).cards(list(studies[:3])), "totals": totals}
    return render(request, "catalogue/home.html", context)


@login_not_required
@require_safe
def catalogue(request: HttpRequest) -> HttpResponse:
    search, studies = Search.parse(request.user, request.GET), services.newest_versions()
    page = Paginator(search.apply(studies), 20).get_page(request.GET.get("page"))
    chosen = (f"--facet={name}={v}" for name, values in search.chosen.items() for v in values)
    context = {
        "search": search,
        "page": page,
        "cards": search.cards(list(page)),
        "facets": search.options(studies),
        "basket": basket_of(request),
        "line": shlex.join(["earshare", "studies", *filter(None, [search.words]), *chosen]),
    }
    return render(request, "catalogue/search.html", context)


@login_not_required
@require_safe
def study(request: HttpRequest, slug: str) -> HttpResponse:
    found = services.find_study(request.user, slug)
    if not found.published_at or found.taken_down_at:
        return redirect("manage", slug)
    facets = found.facets.order_by("value")
    people = Person.objects.filter(participants__study=found)
    receipts = Receipt.objects.filter(participant__study=found).exclude(user__in=found.owners)
    context = {
        "study": found,
        "owned": request.user in found.owners,
        "access": access_by_type(Policy.of(found)),
        "labels": [facet.value for facet in facets if facet.name == "label"],
        "common_labels": [facet.value for facet in facets if facet.name == COMMON_FACET],
        "length": next((facet.value for facet in facets if facet.name == "length"), ""),
        "rates_hz": sorted(public_rates(found).items()),
        "released": (released := read_summary(found)),
        "summary": summary_charts(released),
        "boards": boards_of(request.user, found),
        "recipients": receipts.values("user").distinct().count(),
        "answers": found.charges.count(),
        "spent": from_micro(people.aggregate(most=Max("spent_micro", default=0))["most"]),
        "versions": list(services.versions_of(found).filter(services.LISTED)),
        "citation": metadata_exports.citation(found),
        "doi_address": metadata_exports.doi_url(found),
        "licence_address": metadata_exports.licence_url(found),
        "address": metadata_exports.study_url(found),
        "exports": metadata_exports.EXPORTS,
        "described": metadata_exports.schema_org(found),
        "basket": basket_of(request),
    }
    return render(request, "catalogue/study.html", context)


@login_not_required
@require_safe
def export(request: HttpRequest, slug: str, name: str) -> HttpResponse:
    found = services.find_study(request.user, slug)
    if name not in metadata_exports.EXPORTS or not found.published_at:
        raise NotFound(f"A published study has these: {', '.join(metadata_exports.EXPORTS)}.")
    made = metadata_exports.EXPORTS[name].make(found)
    text = made if isinstance(made, str) else json.dumps(made, indent=1)
    return HttpResponse(
        text,
        metadata_exports.EXPORTS[name].content_type,
        headers={"Access-Control-Allow-Origin": "*"},
    )


@login_not_required
@require_safe
def sitemap(request: HttpRequest) -> HttpResponse:
    listed = Study.objects.filter(services.LISTED).order_by("-published_at")
    context = {
        "site": settings.SITE_URL,
        "studies": listed.values("slug", "published_at")[:_SITEMAP_URLS],
    }
    return render(request, "catalogue/sitemap.xml", context, "application/xml")


@login_not_required
@require_safe
def robots(request: HttpRequest) -> HttpResponse:
    disallowed = ("/accounts/", "/my-data/", "/studies/?")
    lines = ["User-agent: *", *(f"Disallow: {path}" for path in disallowed)]
    lines.append(f"Sitemap: {settings.SITE_URL}{reverse('sitemap')}\n")
    return HttpResponse("\n".join(lines), "text/plain")
