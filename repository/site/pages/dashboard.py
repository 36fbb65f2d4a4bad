"""A user's dashboard, and the lists of their checkouts, queries and notices."""

from dataclasses import dataclass
from typing import Any

from django.core.paginator import Page, Paginator
from django.db.models import Count, F, Max, OuterRef, QuerySet, Subquery
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from repository.access.models import Proposal
from repository.accounts.models import User
from repository.accounts.services import signed_in
from repository.checkouts.models import Checkout, Format, Receipt
from repository.notices.models import Notice
from repository.queries.ledger import from_micro
from repository.queries.models import AllowanceRequest, CodeReview, Query
from repository.studies.models import Participant
from repository.studies.services import owned_studies

_RECENT = 5


@dataclass(frozen=True)
class Dashboard:
    studies: Page[Any]  # each with `recipients` and `spent`
    proposals: QuerySet[Proposal]
    scripts: QuerySet[CodeReview]
    requests: QuerySet[AllowanceRequest]
    given_out: QuerySet[Checkout]  # each with `study_title` and `study_slug`
    own_proposals: QuerySet[Proposal]
    checkouts: QuerySet[Checkout]
    queries: QuerySet[Query]
    notices: QuerySet[Notice]


def dashboard_of(user: User, page: str | None) -> Dashboard:
    own = owned_studies(user)
    people = Participant.objects.filter(study=OuterRef("pk")).values("study")
    receipts = Receipt.objects.filter(participant__study=OuterRef("pk")).exclude(user=user)
    recipients = receipts.values("participant__study").annotate(n=Count("user", distinct=True))
    counted = own.annotate(
        recipients=Subquery(recipients.values("n")),
        spent_micro=Subquery(people.annotate(most=Max("person__spent_micro")).values("most")),
    )
    studies = Paginator(counted.order_by("-created_at"), 20).get_page(page)
    for study in studies:
        study.spent = from_micro(study.spent_micro or 0)  # type: ignore[attr-defined]
    # One row for each study of the user's, so that nothing shows of what else was checked out.
    given_out = Checkout.objects.filter(studies__in=own).annotate(
        study_title=F("studies__title"), study_slug=F("studies__slug")
    )
    waiting = Proposal.objects.filter(study__in=own, outcome=Proposal.Outcome.PENDING)
    return Dashboard(
        studies,
        waiting.select_related("study", "user").order_by("created_at"),
        CodeReview.objects.filter(study__in=own, approved=None).select_related(
            "study", "submitter"
        ),
        AllowanceRequest.objects.filter(study__in=own).select_related("study", "analyst"),
        given_out.exclude(user=user).select_related("user").order_by("-created_at")[: 2 * _RECENT],
        user.proposals.select_related("study").order_by("-created_at")[:_RECENT],
        own_checkouts(user)[:_RECENT],
        own_queries(user)[:_RECENT],
        user.notices.order_by("-pk")[:_RECENT],
    )


def own_checkouts(user: User) -> QuerySet[Checkout]:
    downloads = user.checkouts.exclude(format=Format.VIEW)
    return downloads.order_by("-created_at").prefetch_related("studies")


def own_queries(user: User) -> QuerySet[Query]:
    asked = user.queries.order_by("-created_at").select_related("answer__key")
    return asked.prefetch_related("answer__studies")


@require_safe
def dashboard(request: HttpRequest) -> HttpResponse:
    board = dashboard_of(signed_in(request), request.GET.get("page"))
    return render(request, "studies/dashboard.html", {"board": board, "page": board.studies})


@require_safe
def history(request: HttpRequest, of: str) -> HttpResponse:
    user = signed_in(request)
    lists = {"checkouts": own_checkouts(user), "queries": own_queries(user)}
    rows: QuerySet[Any] = lists.get(of, user.notices.order_by("-pk"))
    page = Paginator(rows, 30).get_page(request.GET.get("page"))
    return render(request, "studies/history.html", {"of": of, "page": page})
