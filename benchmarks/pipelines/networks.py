"""The two networks beside the default learner, on the same folds. It needs the extra `deep`."""

from pathlib import Path

from analytics.evaluation.dataset import read_examples
from benchmarks.pipelines.activity import leave_one_out_accuracy
from benchmarks.pipelines.result_row import Row


def rows(data: Path) -> list[Row]:
    examples = read_examples(data / "esense-activity")
    default = f"{leave_one_out_accuracy(examples):.3f} (`forest`)"
    return [
        Row(
            f"Activity, `{name}`, esense-activity: balanced accuracy, one person left out",
            f"{leave_one_out_accuracy(examples, name):.3f}",
            default,
        )
        for name in ("cnn", "carn")
    ]
