"""The privacy budget. It belongs to the participants, and each analyst has an allowance of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from django.db.models import F, Max, Sum

from ingest.problems import InputError
from repository.accounts.models import User
from repository.errors import Refused
from repository.queries.models import Answer, Charge
from repository.studies.models import MICRO, Study


@dataclass(frozen=True)
class Balance:
    budget: Decimal  # what is left for all analysts together
    allowance: Decimal  # what is left for this one

    @property
    def remaining(self) -> Decimal:
        return min(self.budget, self.allowance)


def to_micro(epsilon: Decimal) -> int:
    if not (epsilon.is_finite() and 0 < epsilon < 10**12) or epsilon != round(epsilon, 6):
        raise InputError(f"ε is {epsilon}. Give a number above zero with up to six decimals.")
    return int(epsilon * MICRO)


def balance(analyst: User, study: Study) -> Balance:
    spent = study.participants.aggregate(most=Max("spent_micro", default=0))["most"]
    own = study.charges.filter(analyst=analyst).aggregate(sum=Sum("epsilon_micro", default=0))[
        "sum"
    ]
    return Balance(
        Decimal(max(0, study.budget_micro - spent)) / MICRO,
        Decimal(max(0, study.allowance_micro - own)) / MICRO,
    )


def lock(studies: Sequence[Study]) -> None:
    """Held until the transaction ends. Taken in one order, so two queries cannot deadlock."""
    list(Study.objects.select_for_update().filter(pk__in=[s.pk for s in studies]).order_by("pk"))


def check_affordable(analyst: User, studies: Sequence[Study], epsilon: Decimal) -> None:
    for study in studies:
        left = balance(analyst, study)
        if epsilon > left.remaining:
            whose = "your allowance of the" if left.allowance < left.budget else "the"
            remedy = (
                "Ask with a smaller ε." if left.remaining else "Earlier questions are still free."
            )
            raise Refused(
                f"This needs ε {epsilon.normalize():f}, and {whose} privacy budget of {study.slug} "
                f"has {left.remaining:f} left. {remedy}"
            )


def charge(analyst: User, studies: Sequence[Study], answer: Answer) -> None:
    """Charges every participant of the studies, whatever their data. The caller holds the lock."""
    for study in studies:
        study.participants.update(spent_micro=F("spent_micro") + answer.epsilon_micro)
        Charge.objects.create(
            study=study, analyst=analyst, answer=answer, epsilon_micro=answer.epsilon_micro
        )
