"""Lets a contributor approve or refuse submitted scripts, and starts those that were waiting."""

from uuid import UUID

from django.db import transaction
from django.db.models import QuerySet
from django.urls import reverse

from repository.access.gateway import Access
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.errors import NotFound, Refused
from repository.notices.services import notify
from repository.queries import ledger
from repository.queries.charge_and_start import charge_and_start
from repository.queries.models import AnswerState, CodeReview, Query
from repository.queries.permissions import check_may_ask
from repository.queries.services import record_decision
from repository.studies.models import Study
from repository.studies.services import own_study, owned_studies


def code_reviews(user: User, slug: str) -> QuerySet[CodeReview]:
    return own_study(user, slug).code_reviews.select_related("submitter").order_by("-created_at")


def review_script(user: User, review_id: UUID, *, approve: bool) -> CodeReview:
    """Approve or refuse a script. The decision can be changed, but does not stop a started run."""
    with transaction.atomic():
        own = CodeReview.objects.filter(pk=review_id, study__in=owned_studies(user))
        if not (review := own.first()):
            raise NotFound("None of your studies has such a script.")
        review.approved = approve
        review.save(update_fields=["approved"])
        outcome = "approved" if approve else "refused"
        record(user, Action.CODE_REVIEWED, review.study.slug, script=review.digest, outcome=outcome)
    start_waiting_queries(review.study)
    return review


def start_waiting_queries(study: Study) -> None:
    """Start the queries that await approval, checking their access and budget again."""
    waiting = Query.objects.filter(
        answer__studies=study, answer__state=AnswerState.AWAITING_APPROVAL, cancelled_because=""
    )
    for query_id in list(waiting.order_by("created_at").values_list("pk", flat=True)):
        with transaction.atomic():
            query = Query.objects.select_related("analyst", "answer").get(pk=query_id)
            _start(query, ledger.lock(list(query.answer.studies.all())))


def _start(query: Query, studies: list[Study]) -> None:
    analyst, answer = query.analyst, query.answer
    answer.refresh_from_db()
    yours = "Your model" if answer.plan.scoring else "Your script"
    message = f"{yours} is approved, and will now run."
    if answer.state == AnswerState.AWAITING_APPROVAL:
        try:
            with transaction.atomic():
                check_may_ask([Access.of(analyst, study) for study in studies], answer.plan)
                query.repeated = not (
                    charge_and_start(analyst, studies, answer) or answer.exact_for_id
                )
        except Refused as refusal:
            message = query.cancelled_because = str(refusal)
            record_decision(query, studies, "refused")
        else:
            if answer.state == AnswerState.AWAITING_APPROVAL:  # by another study's contributor
                return
            charged = "repeated" if query.repeated else "charged"
            record_decision(query, studies, "exact" if answer.exact_for_id else charged)
        query.save(update_fields=["repeated", "cancelled_because"])
    notify(analyst, yours, message, reverse("query", args=[query.pk]))
