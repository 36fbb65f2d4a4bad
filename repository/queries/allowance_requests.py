"""Lets an analyst ask a study's contributor for more ε, and the contributor answer."""

from decimal import Decimal
from uuid import UUID

from django.db import transaction
from django.urls import reverse

from ingest.errors import InputError
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound
from repository.notices.services import notify, notify_owners
from repository.queries import budget_settings, ledger
from repository.queries.models import AllowanceRequest
from repository.studies.models import Study
from repository.studies.services import find_study, owned_studies

MAX_REASON_LENGTH = 2000


@transaction.atomic
def request_more(user: User, slug: str, epsilon: Decimal, reason: str) -> AllowanceRequest:
    """Ask for `epsilon` more. Asking again changes a waiting request, with no second notice."""
    (study,) = ledger.lock([find_study(user, slug)])
    if study.is_owned_by(user):
        raise Conflict("This is your study. Set the allowance on its Queries page.")
    micro = ledger.to_micro(epsilon)
    if epsilon > budget_settings.MAX_BUDGET:
        raise InputError(f"Ask for ε {budget_settings.MAX_BUDGET:,} at most.")
    if not 0 < len(reason := reason.strip()) <= MAX_REASON_LENGTH:
        raise InputError(f"Say what it is for, in up to {MAX_REASON_LENGTH:,} characters.")
    request, new = study.allowance_requests.update_or_create(
        analyst=user, defaults={"epsilon_micro": micro, "reason": reason}
    )
    record(user, Action.ALLOWANCE_REQUESTED, slug, epsilon=f"{request.epsilon:f}")
    if new:
        body = f"{user.credentials} asks for ε {request.epsilon:f} more of the privacy budget."
        page = reverse("budget", args=[slug])
        notify_owners(study, f"More budget asked for: {study.title}", f"{body}\n\n{reason}", page)
    return request


@transaction.atomic
def answer_request(user: User, request_id: UUID, *, grant: bool) -> Study:
    """Raise the analyst's allowance by what they asked for, or decline. The budget stays."""
    own = AllowanceRequest.objects.filter(pk=request_id, study__in=owned_studies(user))
    studies = ledger.lock([each.study for each in own])
    if not (request := own.select_related("analyst").first()):
        raise NotFound("None of your studies has such a request.")
    (study,), analyst = studies, request.analyst
    message = "The contributor has declined to give you more of the privacy budget."
    if grant:
        left = ledger.balance(analyst, study)
        if left.budget < request.epsilon:
            raise Conflict(
                f"The study's own budget has only ε {left.budget:f} left, so a larger allowance "
                "would not help. Raise the budget first, or decline."
            )
        allowed = max(ledger.allowed_micro(analyst, study), ledger.used_micro(analyst, study))
        raised = ledger.from_micro(allowed + request.epsilon_micro)
        budget_settings.set_allowance(user, study.slug, analyst.username, raised)
        message = f"The contributor has given you ε {request.epsilon:f} more."
    else:
        record(user, Action.ALLOWANCE_DECLINED, study.slug, requester=analyst.username)
    request.delete()
    notify(
        analyst, f"Your request: {study.title}", message, reverse("new-query", args=[study.slug])
    )
    return study
