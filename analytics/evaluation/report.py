"""Renders an evaluation as one HTML file, with no script and nothing to fetch."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape

from analytics.evaluation import plots
from analytics.evaluation.cross_validation import Evaluation
from analytics.evaluation.metrics import MOMENT_S, Confusion
from analytics.evaluation.splits import Split
from analytics.evaluation.transfer import Cell, Transfer
from ingest.display.html_tables import paragraphs

MAX_PLOTS = 24
_SPLITS = {
    None: "Nothing was trained for this evaluation.",
    Split.PARTICIPANT: "Each participant was tested on a model of all the others.",
    Split.WITHIN: "Each participant's last fifth was tested on a model of their own earlier data.",
    Split.PART: "Each participant's last fifth was tested on a model of all other data.",
    Split.ACTIVITY: "Each activity of each participant was tested on a model of all other data.",
    Split.STUDY: "Each study was tested on a model of the other studies, without its own people.",
}
_STYLE = """
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; font: 16px/1.5 system-ui, sans-serif; }
body { color: #1d2627; background: #fff; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .8rem; border-bottom: 1px solid #d9dcd7; text-align: right; }
th:first-child { text-align: left; } .wide { overflow-x: auto; } figure { margin: 1rem 0; }
svg { width: 100%; font-size: 12px; } path { fill: none; } text { fill: #566365; }
circle { fill: #0f6b6b; opacity: .75; } .axis { stroke: #d9dcd7; }
.level { stroke: #566365; stroke-dasharray: 5 4; }
.trace0 { stroke: #1d2627; } .trace1 { stroke: #7c8a8c; } .trace2 { stroke: #b4bdbe; }
.transfer :is(th, td) { text-align: left; vertical-align: top; } pre { overflow-x: auto; }
small { display: block; font-weight: normal; }
.key { margin-right: 1rem; padding-left: .4rem; border-left: 1em solid; white-space: nowrap; }
"""


def report_html(evaluation: Evaluation, source: str) -> str:
    title = f"{evaluation.pipeline.name} ({evaluation.method}) on {source}"
    people = len({each.example.participant for each in evaluation.outcomes})
    head = (
        f"{page_head(title)}"
        f"<p>Pipeline version {evaluation.pipeline.version}; participants: {people}. "
        f"{_SPLITS[evaluation.split]} This file shows samples, so keep it as you keep them.</p>"
        f"{paragraphs(evaluation.notes)}"
    )
    parts = (
        _score_html(evaluation),
        _measure_html(evaluation),
        _refusal_html(evaluation),
        _plot_html(evaluation),
    )
    return "\n".join([head, *(line for part in parts for line in part), "</html>\n"])


def page_head(title: str) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>"
    )


def transfer_html(transfer: Transfer) -> Iterator[str]:
    yield "<h2>Trained on one study, tested on another</h2>"
    diagonal = "People who are in both, as on the diagonal, are cross-validated by participant."
    yield paragraphs([f"{transfer.caption} {diagonal}"])
    names = [escape(study) for study in transfer.studies]
    yield '<div class="wide"><table class="transfer"><tr><th>Trained on</th>'
    yield "".join(f"<th><small>tested on</small>{name}</th>" for name in names)
    for study, name in zip(transfer.studies, names, strict=True):
        cells = (_cell_html(transfer, transfer[study, other]) for other in transfer.studies)
        yield f"<tr><th>{name}</th>{''.join(cells)}"
    yield "</table></div>"
    yield paragraphs(transfer.numbered_notes())


def _cell_html(transfer: Transfer, cell: Cell) -> str:
    text = escape(transfer.text_of(cell))
    if cell.score is None:
        return f"<td>{text}</td>"
    chance = cell.chance or 0.0
    # A cell with a note is not comparable with the others, so it is not shaded.
    shade = 0.0 if cell.note else 0.3 * max(0.0, cell.score - chance) / (1 - chance)
    facts = [", ".join(cell.classes), f"{cell.count:,} {transfer.counted}"]
    facts += [f"chance {chance:.2f}"] if chance else []
    lines = "".join(f"<small>{escape(fact)}</small>" for fact in facts)
    return (
        f'<td style="background: rgb(15 107 107 / {shade:.2f})"><strong>{text}</strong>{lines}</td>'
    )


def _score_html(evaluation: Evaluation) -> Iterator[str]:
    if not evaluation.confusions:
        return
    folds = {"All together": evaluation.confusion, **evaluation.confusions}
    rows = {name: evaluation.scores_of(confusion) for name, confusion in folds.items()}
    yield "<h2>Scores</h2>"
    yield _table(
        ["", *rows["All together"]],
        ([name, *(f"{v:.3f}" for v in own.values())] for name, own in rows.items()),
    )
    if evaluation.transfer:
        yield from transfer_html(evaluation.transfer)
    counted = (
        "events" if evaluation.pipeline.scored_by == "events" else f"moments of {MOMENT_S:g} s"
    )
    yield "<h2>Confusion matrix</h2>"
    yield f"<p>In {counted}. A row is a true label, and a column a found one.</p>"
    yield confusion_table(evaluation.confusion)


def confusion_table(confusion: Confusion) -> str:
    true, found = (
        sorted({pair[side] for pair in confusion}, key=lambda s: (not s, s)) for side in (0, 1)
    )
    rows = ["<tr><td></td>" + "".join(f"<th>{escape(label or 'nothing')}</th>" for label in found)]
    for label in true:
        counts = [confusion[label, other] for other in found]
        cells = (
            f'<td style="background: rgb(15 107 107 / {0.5 * n / sum(counts):.2f})">{n:,}</td>'
            for n in counts
        )
        rows.append(f"<tr><th>{escape(label or 'nothing')}</th>{''.join(cells)}")
    return f'<div class="wide"><table>{"".join(rows)}</table></div>'


def _measure_html(evaluation: Evaluation) -> Iterator[str]:
    for name, agreement in evaluation.agreements.items():
        stated = {
            key: f"{value:.3g}" for key, value in agreement.figures.items() if value is not None
        }
        yield f"<h2>{escape(name)}</h2>"
        yield _table(list(stated), [list(stated.values())])
        if agreement.true:
            yield plots.bland_altman(agreement, name)
            rows = zip(agreement.names, agreement.true, agreement.found, strict=True)
            yield _table(
                ["Episode", "True", "Found"], ([n, f"{a:.5g}", f"{b:.5g}"] for n, a, b in rows)
            )


def _refusal_html(evaluation: Evaluation) -> Iterator[str]:
    if unfit := [each for each in evaluation.outcomes if each.unfit]:
        yield "<h2>Episodes that the method refused</h2><ul>"
        yield from (
            f"<li>{escape(each.example.name)}: {escape(each.unfit)}.</li>" for each in unfit
        )
        yield "</ul>"


def _plot_html(evaluation: Evaluation) -> Iterator[str]:
    drawable = [
        each
        for each in evaluation.outcomes
        if each.example.recording.streams and each.example.recording.duration_s
    ]
    # A stride through the study's own order could meet the same labels for every participant.
    drawable.sort(key=lambda each: sorted({span.label for span in each.example.recording.spans}))
    shown = drawable[:: -(-len(drawable) // MAX_PLOTS) or 1]
    spans = (
        span for each in shown for span in (*each.example.recording.spans, *each.analysis.events)
    )
    palette = plots.colours([span.label for span in spans])
    keys = (
        f'<span class="key" style="border-color: {c}">{escape(label)}</span>'
        for label, c in palette.items()
    )
    yield f"<h2>Signals</h2><p>{len(shown)} of {len(drawable)}, spread over the labels.</p>"
    yield f"<p>{' '.join(keys)}</p>"
    for each in shown:
        caption = f"<figcaption>{escape(each.example.name)}</figcaption>"
        yield f"<figure>{caption}{plots.signal_plot(each, palette)}</figure>"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    titles = "".join(f"<th>{escape(title.replace('_', ' '))}</th>" for title in header)
    body = (
        f"<tr><th>{escape(first)}</th>{''.join(f'<td>{escape(c)}</td>' for c in rest)}"
        for first, *rest in rows
    )
    return f'<div class="wide"><table><tr>{titles}{"".join(body)}</table></div>'
