"""Charges for an answer and starts its work, once any script in it is approved."""

from collections.abc import Sequence

from django.urls import reverse

from repository.accounts.models import User
from repository.errors import Refused
from repository.notices.services import notify_owners
from repository.queries import ledger, script_job
from repository.queries.models import Answer, AnswerState
from repository.queries.plan import Plan
from repository.studies.models import Study


def charge_and_start(analyst: User, studies: Sequence[Study], answer: Answer) -> bool:
    """Start an answer, and return whether the analyst was charged. The caller locks the ledger.

    An answer that failed or was cancelled released nothing, so it runs again on its first charge.
    """
    owed = bool(answer.epsilon_micro) and not answer.charges.exists()
    if owed and answer.script_digest:
        ledger.check_affordable(analyst, studies, answer.epsilon)
    unapproved = [not _is_approved(analyst, study, answer) for study in studies]
    answer.state = AnswerState.AWAITING_APPROVAL if any(unapproved) else AnswerState.PENDING
    answer.save(update_fields=["state"])
    if any(unapproved):
        return False
    if owed:
        ledger.charge(analyst, studies, answer)
    if answer.script_digest:
        script_job.schedule(answer, studies)
    return owed


def needs_approval(analyst: User, study: Study, plan: Plan) -> bool:
    return plan.submitted and study.approve_code and not study.is_owned_by(analyst)


def _is_approved(analyst: User, study: Study, answer: Answer) -> bool:
    """Return whether the answer may run on this study. Ask for approval of a new script."""
    if not needs_approval(analyst, study, answer.plan):
        return True
    review, new = study.code_reviews.get_or_create(
        digest=answer.script_digest,
        defaults={"script": _for_review(answer.plan), "submitter": analyst},
    )
    what = "model" if answer.plan.scoring else "script"
    if new:
        body = f"{analyst.credentials} asks to run a {what} on your study."
        page = reverse("budget", args=[study.slug])
        notify_owners(study, f"Code to approve: {study.title}", body, page)
    if review.approved is False:
        raise Refused(f"The contributor of {study.slug} has refused this {what}.")
    return bool(review.approved)


def _for_review(plan: Plan) -> str:
    """Return what the contributor reads: the script, and the files that it comes with."""
    files = [f"# The file {name!r}, with SHA-256 {digest}\n" for name, digest in plan.files.items()]
    if not plan.scoring:
        return "".join([*files, plan.script])
    return "".join([f"# The {plan.scoring.metric} of {plan.scoring.subject}\n", *files])
