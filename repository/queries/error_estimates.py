"""Estimates an answer's error before any budget is spent. It reads no participant's data."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from ingest.errors import InputError
from ingest.plain_numbers import plain
from ingest.windows.sensors import kind_of
from policies.privacy.joint import Joint
from policies.privacy.mechanism import ExpectedAccuracy, expected_accuracy, noise_scale
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.queries import ledger, script_job
from repository.queries.permissions import downloadable_inputs
from repository.queries.plan import Plan, Stat
from repository.queries.public_labels import labels_are_listed, may_be_scored_on
from repository.queries.question import Question, compared_groups
from repository.queries.services import check_script_limits, draft_answer, is_paid_for, plan_query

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
    useful: bool = True
    compared: bool = False
    short_of: str = ""  # the slug of a study of which too little ε is left

    def errors_at(self, epsilons: Iterable[float]) -> list[float]:
        return [_outlook(self.plan, self.participants, each).error for each in epsilons]

    @property
    def margin(self) -> str:
        return f"±{plain(self.error, 3)} {self.unit}".rstrip()

    @property
    def summary(self) -> str:
        if self.exact:
            return (
                "You may download the data behind this, so the answer is exact and free. It is "
                "made from the data as you would get it."
            )
        cost = "nothing, as it was asked before" if self.repeated else f"ε {self.epsilon:f}"
        assumed = "pass the filters and have a value" if self.selective else "have a value"
        return " ".join(
            [
                f"It costs {cost}. Expect a 95% interval of {self.margin}, if all "
                f"{self.participants:,} participants {assumed}.",
                *self._details(),
            ]
        )

    def _details(self) -> Iterator[str]:
        plan, epsilon = self.plan, float(self.epsilon)
        if self.compared:
            yield f"For the difference, expect ±{plain(math.sqrt(2) * self.error, 3)}."
        if plan.scoring and isinstance(joint := plan.statistic, Joint):
            people, groups = max(1, self.participants) / len(plan.groups), len(plan.groups)
            recall = ExpectedAccuracy.of(
                *joint.errors(noise_scale(joint, groups, epsilon), people)[1]
            )
            alone = replace(plan, scoring=None, bounds=plan.bounds[:1])
            without = _outlook(alone, self.participants, epsilon).error
            yield (
                f"Recall takes half of the ε: expect ±{plain(recall.error, 3)} for each class. "
                f"Without it, the score would have ±{plain(without, 3)}."
            )
        if plan.pipeline and plan.stat is not Stat.COUNT:
            low, high = plain(plan.bounds[0].low), plain(plan.bounds[0].high)
            yield f"Each value is first limited to between {low} and {high}."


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
    repeated = is_paid_for(draft_answer(user, studies, plan, epsilon, inputs))
    left = {study: ledger.balance(user, study).remaining for study in studies}
    remaining = left[poorest := min(left, key=left.__getitem__)]
    found = _outlook(plan, head_count, float(epsilon))
    warnings = [] if inputs else list(_label_warnings(plan, accesses))
    if not (inputs or found.useful):
        too_few = not _outlook(plan, head_count, float(max(remaining, epsilon))).useful
        narrow = "" if plan.scoring else ", or narrow the bounds"
        warnings.append(
            f"With {head_count:,} participants this is too small for a useful answer at any ε that "
            f"you can spend: the noise will hide most of it. Add studies{narrow}."
            if too_few
            else f"At this ε the noise will hide most of it. Spend more{narrow}."
        )
    if short := not (inputs or repeated) and epsilon > remaining:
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
        useful=bool(inputs) or found.useful,
        compared=bool(compared_groups(question, plan)),
        short_of=poorest.slug if short else "",
    )


def _label_warnings(plan: Plan, accesses: Sequence[Access]) -> Iterator[str]:
    """Warn where a label may be absent, which a private answer would be charged for."""
    unlisted = [
        each.study.slug for each in accesses if not (each.sees_all or labels_are_listed(each))
    ]
    if unlisted and (plan.label or plan.scoring):
        yield (
            f"The labels of {', '.join(unlisted)} are not public. If nobody there has yours, the ε "
            "is spent on noise."
        )
    classes = plan.scoring.classes if plan.scoring else ()
    if absent := [name for name in classes if not any(may_be_scored_on(a, name) for a in accesses)]:
        yield f"These classes match no label that you may use: {', '.join(absent)}."
    sensors = (name.partition(".")[0] for name in (plan.scoring.sensors if plan.scoring else ()))
    if sided := [name for name in sensors if name != kind_of(name)]:
        yield (
            f"Whether a study has {sided[0]} is not public, and the ε is spent even if it has not. "
            f"The plain name {kind_of(sided[0])} takes either ear."
        )


def _outlook(plan: Plan, head_count: int, epsilon: float) -> ExpectedAccuracy:
    statistic = plan.statistic_for(head_count, epsilon)
    return expected_accuracy(statistic, len(plan.groups), head_count, epsilon)


def _micro_for(plan: Plan, head_count: int, error: float) -> int:
    """Find the least ε, in millionths and rounded up to three digits, that meets this error."""
    low, high = _EPSILON_RANGE
    if not (math.isfinite(error) and _outlook(plan, head_count, high).error <= error):
        raise InputError(f"No ε gives an error of {plain(error)}. Accept a larger one.")
    for _ in range(60):
        middle = math.sqrt(low * high)
        low, high = (
            (low, middle) if _outlook(plan, head_count, middle).error <= error else (middle, high)
        )
    step = 10 ** max(0, math.floor(math.log10(high * 1e6)) - 2)
    return int(step * math.ceil(high * 1e6 / step))
