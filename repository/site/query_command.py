"""Writes the command that asks the same as a page."""

import shlex
from collections.abc import Sequence
from decimal import Decimal

from analytics.scoring.options import ONNX, REFERENCE, Scoring
from ingest.plain_numbers import plain
from repository.queries.plan import Plan, Stat


def query_command(
    plan: Plan,
    slugs: Sequence[str],
    epsilon: Decimal,
    *,
    exact: bool,
    compared: Sequence[str] | None = None,
) -> str:
    words = ["earshare", *_start(plan), *slugs]
    measure = plan.measure or (f"participants.{plan.attribute.title}" if plan.attribute else "")
    binned = plan.stat is Stat.HISTOGRAM and not (plan.attribute and plan.attribute.categories)
    options = [
        *(_model_options(plan.scoring) if plan.scoring else [("--measure", measure)]),
        ("--stat", not plan.scoring and plan.stat),
        ("--quantile", plan.quantile),
        ("--bins", binned and plan.bins),
        ("--label", plan.label),
        *(("--where", each) for each, _ in plan.filters),
        ("--group-by", plan.group_by and plan.group_by.title),
        *(("--file", name) for name in plan.files if not plan.scoring),
        ("--slot", plan.slot_s),
        ("--epsilon", f"{epsilon or 1:f}"),
    ]
    words += [word for name, value in options if value for word in (name, str(value))]
    for number, bounds in enumerate(plan.bounds if plan.own_bounds else ()):
        ends = [plain(end, 15, commas=False) for end in (bounds.low, bounds.high)]
        words += [f"--and-bounds={','.join(ends)}"] if number else ["--bounds", *ends]
    words += ["--compare", *compared] if compared and len(plan.groups) > 2 else []
    words += ["--recall"] * bool(plan.scoring and plan.scoring.recalled)
    return shlex.join([*words, *["--private"] * (not exact)])


def _start(plan: Plan) -> list[str]:
    if not plan.scoring:
        return ["submit", "script.py"] if plan.submitted else ["query"]
    names = {ONNX: "model.onnx", REFERENCE: plan.scoring.pipeline}
    return ["score", names.get(plan.scoring.method, "MODEL")]


def _model_options(scoring: Scoring) -> list[tuple[str, object]]:
    classes = ("--classes", scoring.method in (ONNX, REFERENCE) and ",".join(scoring.classes))
    if scoring.method != ONNX:
        return [classes]
    return [
        ("--window-s", plain(scoring.window_s, 15, commas=False)),
        ("--rate", plain(scoring.rate_hz, 15, commas=False)),
        ("--sensors", ",".join(scoring.sensors)),
        classes,
        ("--frame", scoring.frame != "device" and scoring.frame),
    ]
