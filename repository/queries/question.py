"""Checks an analyst's question against what the studies have declared, and makes its plan."""

import ast
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from analytics.pipelines.registry import MEASURES
from ingest.common_labels.vocabulary import built_in_vocabulary
from ingest.errors import InputError, Problem, quoted
from policies.access_levels import PARTICIPANTS
from policies.attributes.filters import Filter, parse_filter
from policies.attributes.query_bounds import AttributeDeclaration, merge_declarations
from policies.attributes.values import parse_number
from policies.privacy.bounds import Bounds
from policies.privacy.quantile import Quantile
from repository.access.gateway import Access
from repository.queries.label_filter import with_label
from repository.queries.plan import Plan, Stat

MAX_BINS, DEFAULT_BINS, MAX_FILTERS, MAX_VALUES = 100, 10, 10, 8
MAX_SCRIPT_LENGTH = 64_000
SLOT_RANGE_S, DEFAULT_SLOT_S = (0.2, 120.0), 2.0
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


def make_plan(question: Question, accesses: Sequence[Access]) -> Plan:
    """Check a question and plan it. Equivalent questions get one plan, so the second is free."""
    try:
        stat = Stat(question.stat)
    except ValueError:
        known = ", ".join(Stat)
        raise InputError(f"There is no statistic {quoted(question.stat)}. Use: {known}.") from None
    if len(question.where) > MAX_FILTERS or len(question.bounds) > MAX_VALUES:
        raise InputError(f"Give up to {MAX_FILTERS} filters and {MAX_VALUES} pairs of bounds.")
    filters = sorted({_filter(parse_filter(text), accesses) for text in question.where}, key=repr)
    plan = with_label(Plan(stat, filters=tuple(filters)), question.label.strip(), accesses)
    if question.group_by:
        plan = replace(plan, group_by=_declared(question.group_by, accesses))
        if plan.group_by and plan.group_by.bounds:
            raise InputError(
                f"{quoted(question.group_by)} has no categories. Filter by it instead."
            )
    plan = (_with_script if question.script else _with_value)(plan, question, accesses)
    return _with_options(plan, question)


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
        bounds = (Bounds(float(measure.low), float(measure.high)),)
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
    if name or plan.stat is not Stat.COUNT:
        known = ", ".join([*MEASURES, f"{_ATTRIBUTE}TITLE"])
        problem = (
            f"There is no measure {quoted(name)}" if name else f"A {plan.stat} needs a measure"
        )
        raise InputError(f"{problem}. Use: {known}.")
    if not (plan.label or plan.filters or plan.group_by):
        raise InputError("The number of participants is public. Add a measure, filter or grouping.")
    return plan


def _with_script(plan: Plan, question: Question, accesses: Sequence[Access]) -> Plan:
    if question.measure or not question.bounds:
        raise InputError("A script needs bounds for each number that it returns, and no measure.")
    if len(question.bounds) > 1 and plan.stat is not Stat.MEAN:
        raise InputError("Only a mean works on several numbers at once. Return one.")
    if not SLOT_RANGE_S[0] <= question.slot_s <= SLOT_RANGE_S[1]:
        raise InputError("The time slot must be from {:g} to {:g} seconds.".format(*SLOT_RANGE_S))
    script = question.script.removeprefix("\ufeff").replace("\r\n", "\n")
    _check_script(script)
    views = {each.study.slug: _view(each) for each in accesses}
    return replace(plan, script=script, slot_s=float(question.slot_s), views=views)


def _view(access: Access) -> dict[str, object]:
    view: dict[str, object] = {**access.private_view().to_json(), "all_labels": access.sees_all}
    mapping = access.policy.label_mapping
    # A script sees common labels, so its stored answer does not hold under another mapping.
    if mapping.stated or mapping.chosen or mapping.vocabulary != built_in_vocabulary():
        view["labels"] = access.policy.label_version()
    return view


def _with_options(plan: Plan, question: Question) -> Plan:
    if question.bounds:
        if len(question.bounds) > 1 and not plan.script:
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


def _check_script(script: str) -> None:
    """Check a script's length and syntax, and that it names `measure`, without running it."""
    if len(script) > MAX_SCRIPT_LENGTH:
        raise InputError(f"The script is over {MAX_SCRIPT_LENGTH:,} characters. Shorten it.")
    try:
        tree = ast.parse(script)
    except SyntaxError as error:
        raise InputError(Problem(f"{error.msg}. Correct it.", "the script", error.lineno)) from None
    except (ValueError, RecursionError, MemoryError):
        raise InputError("The script cannot be parsed. Save it as plain UTF-8 text.") from None
    names = {
        getattr(node, field, "") for node in ast.walk(tree) for field in ("name", "id", "asname")
    }
    if "measure" not in names:
        raise InputError("The script must have a function: def measure(recordings): ...")
