"""The two networks beside the default learner, on the same folds. It needs the extra `deep`."""

from pathlib import Path

from analytics.evaluation.examples import read_examples
from benchmarks.pipelines.activity import left_out
from benchmarks.pipelines.row import Row


def rows(data: Path) -> list[Row]:
    examples = read_examples(data / "esense-activity")
    default = f"{left_out(examples):.3f} (`forest`)"
    return [
        Row(
            f"Activity, `{name}`, esense-activity: balanced accuracy, one person left out",
            f"{left_out(examples, name):.3f}",
            default,
        )
        for name in ("cnn", "carn")
    ]
