"""Finds what is plain about a model's file before any data is read. It runs in the sandbox."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import IO, Any

import onnx
from google.protobuf.message import DecodeError, Message

from analytics.learning.model import read_model
from analytics.sandbox import pipe_protocol
from analytics.scoring.model_facts import ModelFacts
from analytics.scoring.onnx_runtime import load_onnx
from analytics.scoring.options import ONNX
from ingest.errors import InputError, quoted

_STANDARD_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")


def read_facts(data: bytes) -> ModelFacts:
    if not data.startswith(b"PK"):
        return _onnx_facts(data)
    try:
        model = read_model(data)
    except InputError as error:
        raise InputError(
            f"It is not ONNX, to which a PyTorch model must be exported. Otherwise {error}"
        ) from None
    return ModelFacts(model.method, list(model.classes), model.pipeline, model.version)


def _onnx_facts(data: bytes) -> ModelFacts:
    try:
        model = onnx.ModelProto.FromString(data)
    except DecodeError:
        model = onnx.ModelProto()
    if not model.HasField("graph"):
        raise InputError(
            "It is neither an ONNX model nor one from `earshare train`, or it is cut short. "
            "Export it to ONNX."
        )
    own = {(function.domain, function.name) for function in model.functions}
    names: list[str] = []
    for part in _parts(model):
        if isinstance(part, onnx.TensorProto) and (part.data_location or part.external_data):
            raise InputError(
                "It keeps weights in another file. Export it as one file, as with "
                "torch.onnx.export(..., external_data=False)."
            )
        if isinstance(part, onnx.NodeProto) and not (
            part.domain in _STANDARD_DOMAINS or (part.domain, part.op_type) in own
        ):
            raise InputError(
                f"It uses the custom operator {quoted(f'{part.domain}.{part.op_type}')}. Export it "
                "with standard operators only."
            )
        if isinstance(part, onnx.AttributeProto) and part.name == "classlabels_strings":
            names = [each.decode(errors="replace") for each in part.strings]
    loaded = load_onnx(data, optimize=False)
    names = sorted(names) if loaded.mapped else names
    labels = names or [str(each) for each in _numbered_labels(model.graph, loaded.label_output)]
    return ModelFacts(ONNX, names, "", 0, loaded.input_shape, loaded.output_size, labels)


def _numbered_labels(graph: onnx.GraphProto, output: str) -> list[int]:
    """Return the numbers that a classifier calls its classes, if it gives this output itself."""
    for node in reversed(graph.node):
        if output in node.output:
            if node.op_type not in ("Identity", "Cast"):
                numbered = (a for a in node.attribute if a.name.startswith("classlabels_int"))
                return [number for each in numbered for number in each.ints]
            output = node.input[0]
    return []


def _parts(message: Message) -> Iterator[Message]:
    """Yield every message inside this one, so that no subgraph or attribute is missed."""
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            for each in [value] if isinstance(value, Message) else value:
                yield from _parts(each)


def run(inbox: IO[bytes], outbox: IO[bytes], spill: IO[bytes]) -> None:
    answer: dict[str, Any]
    try:
        answer = {"facts": asdict(read_facts(b"".join(pipe_protocol.receive_bytes(inbox))))}
    except InputError as error:
        answer = {"problem": str(error)}
    pipe_protocol.send_json(outbox, answer)


def prepare() -> None:
    """Load what reading a trained model imports on first use, since the child can open no file."""
    import encodings.cp437  # noqa: F401
