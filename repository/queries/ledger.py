"""The privacy budget. It belongs to the participants, and each analyst has an allowance of it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from django.db import transaction
from django.db.models import F, Max, Q, QuerySet, Sum

from ingest.errors import InputError
from repository.accounts.models import User
from repository.errors import Refused
from repository.queries.models import Answer, AnswerState, Charge, Debt
from repository.studies.models import MICRO, Participant, Person, Study
from repository.studies.services import lock_contributors
from repository.vault import replay_log
from repository.vault.keys import create_key


class OverBudget(Refused):
    """A query costs more than is left of this study."""

    def __init__(self, message: str, study: Study) -> None:
        super().__init__(message)
        self.study = study


@dataclass(frozen=True)
class Balance:
    budget: Decimal  # what is left for all analysts together
    allowance: Decimal  # what is left for this one
    spent: Decimal  # by the participant who has spent most, here and in linked studies
    total: Decimal

    @property
    def remaining(self) -> Decimal:
        return min(self.budget, self.allowance)


def to_micro(epsilon: Decimal) -> int:
    if not (epsilon.is_finite() and 0 < epsilon < 10**12) or epsilon != round(epsilon, 6):
        raise InputError(f"ε is {epsilon}. Give a number above zero with up to six decimals.")
    return int(epsilon * MICRO)


def from_micro(micro: int) -> Decimal:
    return Decimal(max(0, micro)) / MICRO


def balance(analyst: User, study: Study) -> Balance:
    """Return what is left to spend, in all versions of the study together."""
    total = total_micro(study)
    people = Person.objects.filter(participants__study__series=study.series)
    spent = people.aggregate(most=Max("spent_micro", default=0))["most"]
    allowance = allowed_micro(analyst, study) - used_micro(analyst, study)
    return Balance(*map(from_micro, (total - spent, allowance, spent, total)))


def allowed_micro(analyst: User, study: Study) -> int:
    override = study.allowances.filter(analyst=analyst).values_list("epsilon_micro", flat=True)
    return next(iter(override), study.allowance_micro)


def used_micro(analyst: User, study: Study) -> int:
    """Return what the analyst has spent. A summary is for everyone, so is in nobody's allowance."""
    own = charges_of(study).filter(analyst=analyst, answer__summary=None)
    return sum(dict(own.values_list("answer", "epsilon_micro")).values())


def total_micro(study: Study) -> int:
    """Return the budget in force: the smallest of the studies that share people or a pool."""
    linked = Q(family=study.family) | (Q(pool=study.pool) if study.pool else Q(pk=study.pk))
    others = Study.objects.filter(linked, owner=study.owner_id, published_at__isnull=False)
    return min([study.budget_micro, *others.values_list("budget_micro", flat=True)])


def charges_of(study: Study) -> QuerySet[Charge]:
    """Return the charges on this study and on those that share participants with it."""
    return Charge.objects.filter(study__family=study.family)


def lock(studies: Sequence[Study]) -> list[Study]:
    """Lock the studies' budgets until the transaction ends, and return the studies reloaded."""
    lock_contributors(studies)
    return list(Study.objects.filter(pk__in=[study.pk for study in studies]).order_by("slug"))


def check_affordable(analyst: User, studies: Sequence[Study], epsilon: Decimal) -> None:
    for study in studies:
        left = balance(analyst, study)
        if epsilon > left.remaining:
            whose = "your allowance of the" if left.allowance < left.budget else "the"
            remedy = (
                "Ask with a smaller ε." if left.remaining else "Earlier questions are still free."
            )
            more = _how_to_get_more(analyst, study, epsilon, left)
            raise OverBudget(
                f"This needs ε {epsilon.normalize():f}, and {whose} privacy budget of {study.slug} "
                f"has {left.remaining:f} left. {remedy}\n{more}",
                study,
            )


def _how_to_get_more(analyst: User, study: Study, epsilon: Decimal, left: Balance) -> str:
    command = f"earshare budget {study.slug}"
    if study.is_owned_by(analyst):
        return f"As its contributor you can change that: {command} --help"
    asking = f'--request {(epsilon - left.remaining).normalize():f} --reason "WHAT IT IS FOR"'
    need = ", who would have to raise the whole budget," if epsilon > left.budget else ""
    return f"To ask its contributor{need} for more: {command} {asking}"


def charge(analyst: User, studies: Sequence[Study], answer: Answer) -> None:
    """Charge everyone in any version of the studies, once. The caller holds the lock."""
    if not answer.plan.parts:
        check_affordable(analyst, studies, answer.epsilon)
    elif (left := balance(analyst, studies[0]).budget) < answer.epsilon:
        raise Refused(f"The study's budget has only ε {left:f} left. Choose a smaller share.")
    families = Study.objects.filter(family__in=[study.family for study in studies])
    replay_log.append(
        replay_log.EntryType.CHARGE,
        answer.pk,
        analyst=analyst.username,
        epsilon_micro=answer.epsilon_micro,
        studies=[[study.slug, study.origin] for study in studies],
        related=list(families.values_list("slug", flat=True)),
    )
    _spend(analyst, studies, answer)


def _spend(
    analyst: User | None, studies: Sequence[Study], answer: Answer, lost: Collection[int] = ()
) -> None:
    charged = Q(study__series__in=[study.series for study in studies])
    for study in (each for each in studies if each.origin):  # namesakes may be the same people
        charged |= Q(study__origin=study.origin, study__family=study.family)
    people = Participant.objects.filter(charged).values("person")
    Person.objects.filter(Q(pk__in=people) | Q(pk__in=lost)).update(
        spent_micro=F("spent_micro") + answer.epsilon_micro
    )
    Charge.objects.bulk_create(
        Charge(
            study=study,
            analyst=analyst or study.owner,
            answer=answer,
            epsilon_micro=answer.epsilon_micro,
        )
        for study in studies
    )


@transaction.atomic
def replay_charge(entry: replay_log.Entry, lost_people: Mapping[str, set[int]]) -> bool:
    """Replay a charge from the register after a restore. Return False if it is already there.

    A study that the backup lacks, or has as a draft, owes it if it is published again. Meanwhile
    every study that had people in common with it is charged in its place, and so are the people
    who were lost with those studies.
    """
    if (
        Charge.objects.filter(answer=entry["id"]).exists()
        or Debt.objects.filter(answer=entry["id"]).exists()
    ):
        return False
    published = Study.objects.filter(published_at__isnull=False)
    origins = dict(entry["studies"])
    studies = list(published.filter(slug__in=origins))
    if lost := origins.keys() - {study.slug for study in studies}:
        studies = list(published.filter(slug__in=entry["related"]))
    answer = Answer.objects.filter(pk=entry["id"]).first() or Answer.objects.create(
        pk=entry["id"],
        fingerprint=entry["id"],
        epsilon_micro=entry["epsilon_micro"],
        state=AnswerState.CANCELLED,
        key=create_key(),
    )
    Debt.objects.bulk_create(Debt(answer=answer, slug=slug, origin=origins[slug]) for slug in lost)
    people = set[int]().union(*(lost_people.get(slug, ()) for slug in entry["related"]))
    _spend(User.objects.filter(username=entry["analyst"]).first(), studies, answer, people)
    return True


def charged_micro(*groups: Collection[int]) -> int:
    """Add up the answers that were charged to some series of every group."""
    answers = Answer.objects.all()
    for series in groups:
        charged = Charge.objects.filter(study__series__in=series)
        answers = answers.filter(pk__in=charged.values("answer"))
    return int(answers.aggregate(sum=Sum("epsilon_micro", default=0))["sum"])


def owed_micro(study: Study) -> int:
    """Return what was spent on this draft, or one from its folder, before a restore lost it."""
    debts = Debt.objects.filter(Q(slug=study.slug) | Q(origin=study.origin or "none"))
    return sum(dict(debts.values_list("answer", "answer__epsilon_micro")).values())


def count_people(studies: Sequence[Study]) -> int:
    """Count each person in the studies once. The count is public."""
    if len(studies) == 1:
        return studies[0].participant_count
    return Participant.objects.filter(study__in=studies).values("person").distinct().count()
