"""What a model's file declares, and the trusted side of finding it out."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from analytics.sandbox import pipe_protocol
from analytics.sandbox.runner import ChildFailed, Sandbox
from ingest.errors import InputError

CHECK_S = 20.0
_ANSWER_BYTES = 1 << 16


@dataclass(frozen=True)
class ModelFacts:
    method: str  # `ONNX`, or the learner that trained it
    classes: list[str]  # in the order of its scores. An ONNX model may name none
    pipeline: str = ""
    version: int = 0
    shape: list[int | None] = field(default_factory=list)  # of an ONNX model's input
    scores: int | None = None  # for each window
    labels: list[str] = field(default_factory=list)  # what its label output calls each class


def check_model(chunks: Iterable[bytes]) -> ModelFacts:
    """Read a model's file in the sandbox, without running it. Raise `InputError` if it is unfit."""
    sandbox = Sandbox("analytics.scoring.model_check", memory_bytes=2 << 30, files=False)
    try:
        with closing(sandbox):
            if not sandbox.confined:
                raise RuntimeError("a submitted model is read only where it can be confined")
            with sandbox.run(timeout_s=CHECK_S, spill_bytes=0) as pipes:
                pipe_protocol.send_bytes(pipes.to_child, chunks)
                answer = _parsed(pipe_protocol.receive_json(pipes.from_child, _ANSWER_BYTES))
    except ChildFailed as failure:
        answer = f"Loading it {failure}. Export it again, or make it smaller."
    if isinstance(answer, str):
        raise InputError(f"The model cannot be used. {answer}")
    return answer


def _parsed(answer: Any) -> ModelFacts | str:
    """Rebuild the child's answer from plain types, since a model may have taken the child over."""
    try:
        if "problem" in answer:
            return _text(answer["problem"])
        facts = answer["facts"]
        return ModelFacts(
            _text(facts["method"]),
            [_text(name) for name in facts["classes"]],
            _text(facts["pipeline"]),
            int(facts["version"]),
            [None if size is None else int(size) for size in facts["shape"]],
            None if facts["scores"] is None else int(facts["scores"]),
            [_text(label) for label in facts["labels"]],
        )
    except (LookupError, TypeError, ValueError, OverflowError):
        raise pipe_protocol.FramingError from None


def _text(value: object) -> str:
    return "".join(each if each.isprintable() else " " for each in str(value)[:1000])
