"""Estimates an answer's error before any budget is spent. It reads no participant's data."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from ingest.errors import InputError
from policies.privacy.mechanism import ExpectedAccuracy, expected_accuracy
from repository.accounts.models import User
from repository.queries import ledger, script_job
from repository.queries.models import Answer
from repository.queries.permissions import downloadable_inputs
from repository.queries.plan import Plan
from repository.queries.question import Question, with_quantile_bins
from repository.queries.services import check_script_limits, draft_answer, plan_query

_EPSILON_RANGE = (1e-6, 1e6)


@dataclass(frozen=True)
class Estimate:
    participants: int
    epsilon: Decimal
    error: float  # the expected half-width of the 95% interval
    unit: str
    exact: bool
    repeated: bool
    remaining_epsilon: Decimal
    warning: str
    duration_s: float | None  # of a script's run
    selective: bool  # fewer may count than the estimate assumes
    plan: Plan

    def errors_at(self, epsilons: Iterable[float]) -> list[float]:
        return [_outlook(self.plan, self.participants, each).error for each in epsilons]

    @property
    def summary(self) -> str:
        if self.exact:
            return (
                "You may download the data behind this, so the answer is exact and free. It is "
                "made from the data as you would get it."
            )
        cost = "nothing, as it was asked before" if self.repeated else f"ε {self.epsilon:f}"
        assumed = "pass the filters and have a value" if self.selective else "have a value"
        return (
            f"It costs {cost}. Expect a 95% interval of ±{self.error:,.3g} {self.unit}".rstrip()
            + f", if all {self.participants:,} participants {assumed}."
        )


def estimate(
    user: User,
    slugs: Sequence[str],
    question: Question,
    epsilon: Decimal | None = None,
    error: float | None = None,
) -> Estimate:
    """Estimate the error for a given ε, or the ε for a given error."""
    if (epsilon is None) == (error is None):
        raise InputError("Give either ε or the error that you can accept, not both.")
    accesses, plan = plan_query(user, slugs, question)
    studies = [access.study for access in accesses]
    if plan.script:
        check_script_limits(plan, studies)
    head_count = ledger.count_people(studies)
    micro = (
        _micro_for(plan, head_count, error or 0.0) if epsilon is None else ledger.to_micro(epsilon)
    )
    epsilon = ledger.from_micro(micro)
    inputs = None if question.private else downloadable_inputs(accesses, plan)
    fingerprint = draft_answer(user, studies, plan, epsilon, inputs).fingerprint
    repeated = Answer.objects.filter(fingerprint=fingerprint, charges__isnull=False).exists()
    remaining = min(ledger.balance(user, study).remaining for study in studies)
    found = _outlook(plan, head_count, float(epsilon))
    warnings = []
    if not (inputs or found.useful):
        too_few = not _outlook(plan, head_count, float(max(remaining, epsilon))).useful
        warnings.append(
            f"With {head_count:,} participants this is too small for a useful answer at any ε that "
            "you can spend: the noise will hide most of it. Add studies, or narrow the bounds."
            if too_few
            else "At this ε the noise will hide most of it. Spend more, or narrow the bounds."
        )
    if not (inputs or repeated) and epsilon > remaining:
        warnings.append(f"You have only ε {remaining:f} left.")
    return Estimate(
        participants=head_count,
        epsilon=Decimal(0) if inputs else epsilon,
        error=0.0 if inputs else found.error,
        unit=plan.unit,
        exact=bool(inputs),
        repeated=repeated,
        remaining_epsilon=remaining,
        warning=" ".join(warnings),
        duration_s=script_job.duration(plan.slot_s, studies).total_seconds()
        if plan.script
        else None,
        selective=bool(plan.label or plan.filters),
        plan=plan,
    )


def _outlook(plan: Plan, head_count: int, epsilon: float) -> ExpectedAccuracy:
    return expected_accuracy(
        with_quantile_bins(plan, head_count, epsilon).statistic,
        len(plan.groups),
        head_count,
        epsilon,
    )


def _micro_for(plan: Plan, head_count: int, error: float) -> int:
    """Find the least ε, in millionths and rounded up to three digits, that meets this error."""
    low, high = _EPSILON_RANGE
    if not (math.isfinite(error) and _outlook(plan, head_count, high).error <= error):
        raise InputError(f"No ε gives an error of {error:g}. Accept a larger one.")
    for _ in range(60):
        middle = math.sqrt(low * high)
        low, high = (
            (low, middle) if _outlook(plan, head_count, middle).error <= error else (middle, high)
        )
    step = 10 ** max(0, math.floor(math.log10(high * 1e6)) - 2)
    return int(step * math.ceil(high * 1e6 / step))
