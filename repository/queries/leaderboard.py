"""A study version's leaderboard: the private scores that their authors chose to publish."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from uuid import UUID

from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from analytics.pipelines.registry import PIPELINES
from analytics.scoring.options import REFERENCE, Scoring
from analytics.scoring.reference import FOUND_BY, finds_any
from ingest.errors import InputError
from ingest.plain_numbers import rounded_for
from policies.access_levels import Tier
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.accounts.services import Requester
from repository.audit.services import Action, record
from repository.errors import Conflict, NotFound
from repository.queries import services
from repository.queries.models import Answer, AnswerState, PublishedScore
from repository.queries.permissions import may_ask
from repository.queries.plan import Plan
from repository.queries.public_labels import tested_classes
from repository.queries.results import Figure, Result, figures_of
from repository.studies.models import Study
from repository.studies.services import lock_study, owned_studies

MAX_NAME_LENGTH = 80


@dataclass(frozen=True)
class Entry:
    query: UUID | None  # None for the baseline
    name: str
    author: str
    scoring: Scoring
    figure: Figure
    epsilon: Decimal
    ranks: tuple[int, int] = (1, 1)  # the best and the worst that the intervals allow

    @property
    def written(self) -> list[str]:
        """The value and the ends of its interval, with the digits that the interval supports."""
        low, high = self.figure.interval or (0.0, 1.0)
        return [rounded_for(each, high - low) for each in (self.figure.value or 0.0, low, high)]

    @property
    def tied(self) -> bool:
        return self.ranks[0] != self.ranks[1]


@dataclass(frozen=True)
class Board:
    """The scores on one set of classes, which alone can be compared."""

    metric: str
    classes: tuple[str, ...]
    entries: tuple[Entry, ...]
    unscored_baseline: str  # the reference pipeline for these classes, if nobody has scored it


def why_unpublishable(result: Result) -> str:
    plan = result.plan
    if not plan.scoring or plan.scoring.method == REFERENCE:
        return "Only a model's score can be published. A reference pipeline's is listed anyway."
    if result.exact:
        return "An exact score is for you alone. Ask for a private one, and publish that."
    if len(result.studies) > 1 or plan.attributes:
        return "A leaderboard has scores over all of one study. Ask again without groups or others."
    if not _is_fair(plan):
        return "As the contributor you see every label. Name only classes that the study lists."
    return "" if result.state == AnswerState.DONE else "The score is not there yet."


def _clean_name(name: str) -> str:
    name = " ".join(name.split())
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise InputError(f"Give the model a name of 1 to {MAX_NAME_LENGTH} characters.")
    return name


def publish_score(user: User, query_id: UUID, name: str) -> PublishedScore:
    """List a score under this name, in place of the user's earlier score of the same model."""
    name, result = _clean_name(name), services.collect(user, query_id)
    if why := why_unpublishable(result):
        raise Conflict(why)
    with transaction.atomic():
        study = lock_study(result.studies[0])
        for each in study.scores.filter(query__analyst=user).select_related("query__answer__key"):
            earlier = each.query.answer.plan
            if earlier.files == result.plan.files and _same_test(earlier.scoring, result):
                each.delete()
        record(user, Action.SCORE_PUBLISHED, study.slug, query=str(query_id))
        return study.scores.create(query_id=query_id, name=name)


@transaction.atomic
def remove_score(user: User, query_id: UUID) -> Study:
    """Take a score off its leaderboard, as its author, the study's contributor or a moderator."""
    scores = PublishedScore.objects.filter(query=query_id).select_related("study")
    if not user.is_moderator:
        scores = scores.filter(Q(query__analyst=user) | Q(study__in=owned_studies(user)))
    if not (score := scores.first()):
        raise NotFound("There is no such published score that you may remove.")
    score.delete()
    record(user, Action.SCORE_REMOVED, score.study.slug, query=str(query_id))
    return score.study


def boards_of(user: Requester, study: Study) -> list[Board]:
    """List the boards, with the scores that the user, or any new account, could have asked for."""
    scores = list(
        study.scores.select_related("query__analyst", "query__answer__key").order_by("pk")
    )
    if not scores:
        return []
    own = Access.of(user, study)
    member = Access.of_tier(own.policy, Tier.MEMBER)
    listed = [(s.query.answer, s.query_id, s.name, s.query.analyst.username) for s in scores]
    baselines = [(each, None, "", "") for each in _reference_answers(study)]
    entries = defaultdict[tuple[str, tuple[str, ...]], list[Entry]](list)
    for answer, query, name, author in (*listed, *baselines):
        plan = answer.plan
        if plan.scoring and _is_fair(plan) and (may_ask(member, plan) or may_ask(own, plan)):
            # As it was run, less any class that has since proved absent or been withheld.
            classes = tested_classes(member, plan.views[study.slug]["classes"])
            key = plan.scoring.metric, tuple(sorted(name.casefold() for name in classes))
            # The most precise baseline comes first, and is listed only beside a model.
            if query or (key in entries and entries[key][-1].query):
                figure = figures_of(answer, study.participant_count)[0]
                name = name or f"Reference {plan.scoring.pipeline} pipeline"
                entries[key].append(
                    Entry(query, name, author, plan.scoring, figure, answer.epsilon)
                )
    return [
        Board(*key, _ranked(own), "" if own[-1].query is None else _baseline_for(study, *key))
        for key, own in sorted(entries.items(), key=lambda item: -len(item[1]))
    ]


def _is_fair(plan: Plan) -> bool:
    """Tell whether it was tested on no class that others cannot be, as a contributor's can."""
    (view,), classes = plan.views.values(), plan.scoring.classes if plan.scoring else ()
    return not view["all_labels"] or len(view["classes"]) == len(classes)


def _same_test(scoring: Scoring | None, result: Result) -> bool:
    return bool(scoring and result.plan.scoring and scoring.classes == result.plan.scoring.classes)


def _reference_answers(study: Study) -> list[Answer]:
    """List the reference pipelines' scores over all of the study, the most precise first."""
    done = Answer.objects.filter(
        studies=study,
        measure=REFERENCE,
        exact_for=None,
        state=AnswerState.DONE,
        visible_at__lte=timezone.now(),
    )
    whole = (
        answer
        for answer in done.select_related("key").order_by("visible_at")
        if len(answer.plan.views) == 1 and not answer.plan.attributes
    )

    def width(answer: Answer) -> float:
        low, high = figures_of(answer, study.participant_count)[0].interval or (0.0, 1.0)
        return high - low

    return sorted(whole, key=width)


def _baseline_for(study: Study, metric: str, classes: Sequence[str]) -> str:
    for name in FOUND_BY:
        pipeline = PIPELINES[name]
        fits = (pipeline.scored_by == "events") == (metric == "F1")
        if fits and pipeline.inputs <= set(study.sensors) and finds_any(name, classes):
            return name
    return ""


def _ranked(entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """Order by value, with the noisiest last. Scores whose intervals overlap are tied."""
    intervals = [each.figure.interval or (0.0, 1.0) for each in entries]
    ranked = [
        replace(
            entry,
            ranks=(
                1 + sum(other > high for other, _ in intervals),
                len(entries) - sum(other < low for _, other in intervals),
            ),
        )
        for entry, (low, high) in zip(entries, intervals, strict=True)
    ]
    return tuple(sorted(ranked, key=lambda e: (e.figure.too_noisy, -(e.figure.value or 0))))
