"""Training or evaluation over many participants' released recordings, in one confined child."""

import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from analytics.evaluation.cross_validation import evaluate, train
from analytics.evaluation.dataset import Example, example_of
from analytics.evaluation.report import report_html
from analytics.evaluation.splits import Split
from analytics.learning.model import MAX_MODEL_BYTES, model_bytes
from analytics.pipelines.registry import PIPELINES
from analytics.sandbox.pipe_protocol import receive_bytes, receive_json, send_bytes, send_json
from analytics.sandbox.runner import Sandbox
from ingest.common_labels.vocabulary import built_in_vocabulary
from ingest.errors import InputError
from ingest.hdf5 import read_recording

TIMEOUT_S = 3600.0

sandbox = Sandbox(__name__, memory_bytes=8 << 30)


@dataclass(frozen=True)
class TrainingResult:
    """The result of a training or evaluation job."""

    problem: str  # why it failed. Blank on success
    summary: Mapping[str, Any]
    file: bytes  # the model, or the report


def learn(
    request: Mapping[str, str], files: Sequence[tuple[str, Iterable[bytes]]], spill_dir: Path
) -> TrainingResult:
    """Train or evaluate in the sandbox. Raise `ChildFailed` if the run fails.

    `request` has the task, pipeline, method, split and source.
    """
    with sandbox.run(timeout_s=TIMEOUT_S, spill_dir=spill_dir) as pipes:
        send_json(pipes.to_child, {**request, "names": [name for name, _ in files]})
        for _, chunks in files:
            send_bytes(pipes.to_child, chunks)
        answer = receive_json(pipes.from_child)
        file = b"".join(receive_bytes(pipes.from_child, MAX_MODEL_BYTES))
    return TrainingResult(str(answer["problem"]), answer["summary"], file)


def prepare() -> None:
    """Import scikit-learn early: it looks for a semaphore and libraries, which a child may not."""
    import sklearn.ensemble
    import sklearn.linear_model
    import sklearn.svm  # noqa: F401

    built_in_vocabulary()  # nor may it open this file


def run(inbox: IO[bytes], outbox: IO[bytes], spill: IO[bytes]) -> None:
    """Read the recordings, then train or evaluate. This runs in the child."""
    request, examples = receive_json(inbox), []
    for name in request["names"]:
        (file := io.BytesIO()).writelines(receive_bytes(inbox))
        recording = read_recording(file)
        examples.append(example_of(recording, name))
    try:
        problem, (summary, content) = "", _result(request, examples)
    except InputError as error:
        problem, summary, content = str(error), {}, b""
    send_json(outbox, {"problem": problem, "summary": summary})
    send_bytes(outbox, [content])


def _result(request: Mapping[str, Any], examples: list[Example]) -> tuple[dict[str, Any], bytes]:
    pipeline, method = PIPELINES[request["pipeline"]], request["method"] or None
    if (learner := pipeline.learners.get(method or "")) and learner.local_only:
        raise InputError(
            f"{method} does not run on the server. Check the data out, and run it here."
        )
    if request["task"] == "train":
        model = train(pipeline, examples, method)
        return model.summary, model_bytes(model)
    evaluation = evaluate(
        pipeline, examples, method, Split(request["split"]) if request["split"] else None
    )
    return evaluation.to_json(), report_html(evaluation, request["source"]).encode()
