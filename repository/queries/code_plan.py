"""Plans a question that runs in the sandbox: a script, a model, or a reviewed signal's measure."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ingest.common_labels.vocabulary import built_in_vocabulary
from ingest.errors import InputError, Problem, quoted
from policies.access_levels import DATA_TYPES
from policies.privacy.joint import SCORE_BOUNDS
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.queries import submitted_files
from repository.queries.plan import Plan, Stat
from repository.queries.public_labels import tested_classes
from repository.queries.score_plan import plan_score
from repository.queries.signal_measures import SignalMeasure

if TYPE_CHECKING:
    from repository.queries.question import Question

SLOT_RANGE_S = (0.2, 120.0)
MAX_SCRIPT_LENGTH = 64_000
_FILE_NAME = re.compile(r"(?!\.\.?$)[^/\\\0]{1,100}")


def with_script(plan: Plan, question: "Question", accesses: Sequence[Access]) -> Plan:
    if question.measure or not question.bounds:
        raise InputError("A script needs bounds for each number that it returns, and no measure.")
    if len(question.bounds) > 1 and plan.stat is not Stat.MEAN:
        raise InputError("Only a mean works on several numbers at once. Return one.")
    script = question.script.removeprefix("\ufeff").replace("\r\n", "\n")
    _check_script(script)
    return _running(plan, script, question, accesses)


def with_model(plan: Plan, question: "Question", accesses: Sequence[Access], user: User) -> Plan:
    if question.measure or question.script or question.bounds or plan.stat is not Stat.MEAN:
        raise InputError("A score is a mean from 0 to 1. Leave out any measure, script or bounds.")
    if plan.label:
        raise InputError("A model's classes choose the labels that it is scored on. Give no other.")
    assert question.model
    scoring, files = plan_score(user, question.model, accesses)
    bounds = (SCORE_BOUNDS,) * (1 + len(scoring.recalled))

    def seen(access: Access) -> dict[str, list[str]]:
        types = {access.policy.type_of_kind(kind) or DATA_TYPES[kind] for kind in scoring.kinds}
        return {"data_types": sorted(types), "classes": tested_classes(access, scoring.classes)}

    plan = replace(plan, scoring=scoring, files=files, bounds=bounds)
    return _running(plan, scoring.script, question, accesses, seen)


def with_signal(
    plan: Plan,
    question: "Question",
    accesses: Sequence[Access],
    measures: Sequence[SignalMeasure | None],
) -> Plan:
    measure = next(filter(None, measures))
    if other := [a.study for a, own in zip(accesses, measures, strict=True) if own != measure]:
        raise InputError(f"{other[0].slug} has no {measure.name} in that unit. Leave it out.")
    if not question.bounds:
        unit = f", in {measure.unit}" if measure.unit else ""
        raise InputError(
            f"{measure.name} has no bounds of its own. Give the range that is possible{unit}, as "
            "in --bounds LOW HIGH."
        )
    plan = replace(plan, measure=measure.name, signal=(measure.description, measure.unit))
    return _running(
        plan, measure.script, question, accesses, lambda _: {"data_types": [measure.data_type]}
    )


def data_files(question: "Question", user: User | None) -> dict[str, str]:
    if len(question.files) > submitted_files.MAX_FILES:
        raise InputError(f"A script has up to {submitted_files.MAX_FILES} data files. Join some.")
    size = 0
    for name, digest in question.files.items():
        assert user
        if not _FILE_NAME.fullmatch(name):
            raise InputError(f"Name {quoted(name)} with up to 100 characters, and no folder.")
        submitted_files.check_size(size := size + submitted_files.own_file(user, digest).size)
    return dict(sorted(question.files.items()))


def _running(
    plan: Plan,
    script: str,
    question: "Question",
    accesses: Sequence[Access],
    narrowed: Callable[[Access], dict[str, list[str]]] = lambda access: {},
) -> Plan:
    """Add a script to the plan, with its time slot and what it sees of each study."""
    if not SLOT_RANGE_S[0] <= question.slot_s <= SLOT_RANGE_S[1]:
        raise InputError("The time slot must be from {:g} to {:g} seconds.".format(*SLOT_RANGE_S))
    views = {each.study.slug: _view(each) | narrowed(each) for each in accesses}
    return replace(plan, script=script, slot_s=float(question.slot_s), views=views)


def _view(access: Access) -> dict[str, object]:
    view: dict[str, object] = {**access.private_view().to_json(), "all_labels": access.sees_all}
    mapping = access.policy.label_mapping
    # A script sees common labels, so its stored answer does not hold under another mapping.
    if mapping.stated or mapping.chosen or mapping.vocabulary != built_in_vocabulary():
        view["labels"] = access.policy.label_version()
    return view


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
        getattr(node, part, "") for node in ast.walk(tree) for part in ("name", "id", "asname")
    }
    if "measure" not in names:
        raise InputError("The script must have a function: def measure(recordings): ...")
