"""Checks an analyst's question against what the studies have declared, and makes its plan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from analytics.pipelines.label_bounds import bounds_during
from analytics.pipelines.registry import MEASURES
from ingest.common_labels.vocabulary import lineage
from ingest.errors import InputError, quoted
from policies.access_levels import PARTICIPANTS
from policies.attributes.filters import Filter, parse_filter
from policies.attributes.query_bounds import AttributeDeclaration, merge_declarations
from policies.attributes.values import parse_number
from policies.privacy.bounds import Bounds
from policies.privacy.quantile import Quantile
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.queries.code_plan import data_files, with_model, with_script, with_signal
from repository.queries.label_filter import with_label
from repository.queries.measure_cache import cached_labels
from repository.queries.plan import Plan, Stat
from repository.queries.score_plan import ModelQuestion
from repository.queries.signal_measures import signal_measures

MAX_BINS, DEFAULT_BINS, MAX_FILTERS, MAX_VALUES = 100, 10, 10, 8
DEFAULT_SLOT_S, SCORE_SLOT_S = 2.0, 5.0
_ATTRIBUTE = f"{PARTICIPANTS}."


@dataclass(frozen=True)
class Question:
    """What an analyst asks, before it is checked."""

    measure: str = ""  # such as steps.cadence_spm or participants.age. A count needs none
    stat: str = Stat.MEAN
    label: str = ""
    where: Sequence[str] = ()
    group_by: str = ""
    quantile: float | None = None
    bins: int | None = None
    bounds: Sequence[Sequence[float]] = ()
    private: bool = False  # even if the analyst could have an exact answer
    script: str = ""
    slot_s: float = DEFAULT_SLOT_S
    files: Mapping[str, str] = field(default_factory=dict)  # a script's: each SHA-256, by name
    model: ModelQuestion | None = None
    compare: Sequence[str] = ()  # two of the groups


def make_plan(question: Question, accesses: Sequence[Access], user: User | None = None) -> Plan:
    """Check a question and plan it. Equivalent questions get one plan, so the second is free.

    `user` is who sent any files that it names.
    """
    if question.stat == "median":
        if question.quantile not in (None, 0.5):
            raise InputError(
                "The median is the 0.5 quantile. For another, use the statistic quantile."
            )
        question = replace(question, stat=Stat.QUANTILE)
    try:
        stat = Stat(question.stat)
    except ValueError:
        known = ", ".join(Stat)
        raise InputError(f"There is no statistic {quoted(question.stat)}. Use: {known}.") from None
    if len(question.where) > MAX_FILTERS or len(question.bounds) > MAX_VALUES:
        raise InputError(f"Give up to {MAX_FILTERS} filters and {MAX_VALUES} pairs of bounds.")
    filters = sorted({_filter(parse_filter(text), accesses) for text in question.where}, key=repr)
    plan = with_label(Plan(stat, filters=tuple(filters)), question.label.strip(), accesses)
    if question.private and plan.label:
        _check_contributors_label(plan, accesses)
    if question.group_by:
        plan = replace(plan, group_by=_declared(question.group_by, accesses))
        if plan.group_by and plan.group_by.bounds:
            raise InputError(
                f"{quoted(question.group_by)} has no categories. Filter by it instead."
            )
    if question.files and not question.script:
        raise InputError("Data files go with a script. Give one, or leave them out.")
    if question.model:
        assert user
        plan = with_model(plan, question, accesses, user)
    elif question.script:
        plan = replace(with_script(plan, question, accesses), files=data_files(question, user))
    else:
        plan = _with_value(plan, question, accesses)
    plan = _with_options(plan, question)
    compared_groups(question, plan)
    return plan


def compared_groups(question: Question, plan: Plan) -> list[str] | None:
    """Return the groups whose difference is shown: the two that are named, or the only two."""
    comparable = plan.stat is not Stat.HISTOGRAM and (plan.scoring or len(plan.bounds) <= 1)
    if not question.compare:
        return list(plan.groups) if comparable and len(plan.groups) == 2 else None
    if not (plan.group_by and comparable):
        raise InputError(
            "A comparison needs groups, and one number for each. Group by an attribute."
        )
    places = [plan.group_by.value_of(name) for name in question.compare]
    if len(places) != 2 or any(map(math.isnan, places)) or places[0] == places[1]:
        raise InputError(f"Compare two of these groups: {', '.join(plan.groups)}.")
    return [plan.groups[int(place)] for place in places]


def with_quantile_bins(plan: Plan, head_count: int, epsilon: float) -> Plan:
    """Set a quantile's resolution from the head count and ε. Leave other plans as they are."""
    if plan.stat is not Stat.QUANTILE:
        return plan
    return replace(plan, bins=Quantile.bins_for(head_count / len(plan.groups), epsilon))


def _with_value(plan: Plan, question: Question, accesses: Sequence[Access]) -> Plan:
    name = question.measure.strip()
    if name in MEASURES:
        pipeline, measure = MEASURES[name]
        for study in (each.study for each in accesses):
            if not pipeline.kinds_read(study.sensors):
                raise InputError(
                    f"The {pipeline.name} pipeline needs {', '.join(sorted(pipeline.inputs))}, "
                    f"which {study.slug} does not have. Choose another study or measure."
                )
        low, high = _label_bounds(name, plan, accesses) or (measure.low, measure.high)
        bounds = (Bounds(float(low), float(high)),)
        return replace(plan, measure=name, version=pipeline.version, bounds=bounds)
    if name.startswith(_ATTRIBUTE):
        declared = _declared(name, accesses)
        if declared.bounds:
            return replace(plan, attribute=declared, bounds=(declared.bounds,))
        if plan.stat not in (Stat.COUNT, Stat.HISTOGRAM) or question.bounds or question.bins:
            raise InputError(
                f"{name} has categories. Ask for its histogram, with no bins or bounds."
            )
        size = len(declared.categories)
        return replace(plan, attribute=declared, bounds=(Bounds(-0.5, size - 0.5),), bins=size)
    signals = [signal_measures(access.policy) for access in accesses] if name else []
    if any(name in own for own in signals):
        return with_signal(plan, question, accesses, [own.get(name) for own in signals])
    if name or plan.stat is not Stat.COUNT:
        known = ", ".join([*MEASURES, *(signals[0] if signals else ()), f"{_ATTRIBUTE}TITLE"])
        problem = (
            f"There is no measure {quoted(name)}" if name else f"A {plan.stat} needs a measure"
        )
        raise InputError(f"{problem}. Use: {known}.")
    if not (plan.label or plan.filters or plan.group_by):
        raise InputError("The number of participants is public. Add a measure, filter or grouping.")
    return plan


def _check_contributors_label(plan: Plan, accesses: Sequence[Access]) -> None:
    """Spare a contributor, who may know every label, from paying for one that nobody has."""
    for access in (each for each in accesses if each.sees_all):
        if (labels := cached_labels(access.study)) is None:
            continue
        wanted = plan.label
        if scope := plan.scopes.get(access.study.slug):
            wanted, mapping = scope.common, access.policy.label_mapping
            labels = {name for label in labels for name in mapping.lineage(label)}
        if wanted not in labels:
            raise InputError(
                f"No episode of {access.study.slug} has the label {quoted(plan.label)}. Check its "
                "spelling and case."
            )


def _label_bounds(name: str, plan: Plan, accesses: Sequence[Access]) -> tuple[float, float] | None:
    """Return the measure's range during the label, if that is a common one in every study."""
    if not plan.label or len(plan.scopes) < len(accesses):
        return None
    parents = accesses[0].policy.label_mapping.vocabulary.parents
    return bounds_during(name, lineage(plan.label, parents))


def _with_options(plan: Plan, question: Question) -> Plan:
    if question.bounds:
        if len(question.bounds) > 1 and not plan.submitted:
            raise InputError("A measure has one pair of bounds. Give a low and a high one.")
        bounds = tuple(Bounds(float(low), float(high)) for low, high in question.bounds)
        plan = replace(plan, bounds=bounds, own_bounds=True)
    for name, own in (("quantile", Stat.QUANTILE), ("bins", Stat.HISTOGRAM)):
        if getattr(question, name) is not None and plan.stat is not own:
            raise InputError(f"The option {name} belongs to the statistic {own}. Leave it out.")
    if plan.stat is Stat.QUANTILE:
        quantile = 0.5 if question.quantile is None else question.quantile
        if not 0.01 <= quantile <= 0.99:
            raise InputError("The quantile must be from 0.01 to 0.99. The median is 0.5.")
        plan = replace(plan, quantile=float(quantile))
    if plan.stat is Stat.HISTOGRAM and not plan.bins:
        bins = DEFAULT_BINS if question.bins is None else question.bins
        if not 2 <= bins <= MAX_BINS:
            raise InputError(f"A histogram has from 2 to {MAX_BINS} bins.")
        plan = replace(plan, bins=bins)
    return plan


def _declared(name: str, accesses: Sequence[Access]) -> AttributeDeclaration:
    key = name.strip().removeprefix(_ATTRIBUTE).casefold()
    for access in accesses:
        if key not in (own := access.policy.declared):
            titles = ", ".join(each.title for each in own.values()) or "none"
            raise InputError(
                f"{access.study.slug} has declared no attribute {quoted(key)} for queries. "
                f"It has declared: {titles}."
            )
    return merge_declarations([access.policy.declared[key] for access in accesses])


def _filter(given: Filter, accesses: Sequence[Access]) -> tuple[Filter, AttributeDeclaration]:
    """Check and normalize a filter. A value that nobody could have would waste the budget."""
    declared = _declared(given.title, accesses)
    if declared.bounds:
        if (amount := parse_number(given.value)) is None:
            raise InputError(f"{declared.title} is a number. Compare it with one.")
        return Filter(
            declared.title, given.operator, f"{amount:.15f}".rstrip("0").rstrip(".")
        ), declared
    if given.operator not in ("=", "!=") or math.isnan(index := declared.value_of(given.value)):
        known = ", ".join(declared.categories)
        raise InputError(f"Compare {declared.title}, by = or !=, with one of: {known}.")
    return Filter(declared.title, given.operator, declared.categories[int(index)]), declared
