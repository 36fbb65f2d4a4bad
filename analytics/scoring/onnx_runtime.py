"""Runs an ONNX model on windows. The model is untrusted, so only the sandbox imports this."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # or importing it starts reporting to its maker

import onnxruntime

_BATCH = 256
_FLOATS = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}

Shape = list[int | None]  # None: any size


@dataclass(frozen=True)
class OnnxModel:
    session: Any
    input_shape: Shape
    output: str
    mapped: bool  # its scores come as maps, which are read in the order of their keys
    output_size: int | None  # the scores for each window, if the model declares it
    label_output: str  # scikit-learn's exports also give what `predict` would

    def predict(
        self, windows: NDArray[np.float32], classes: int, number_of: Callable[[Any], int | None]
    ) -> list[int]:
        """Return each window's class, or -1 where a score is NaN.

        That is the model's own label where `number_of` knows it, since an SVM's is not always the
        one with the highest score.
        """
        found: list[int] = []
        (given,), fixed = self.session.get_inputs(), self.input_shape and self.input_shape[0]
        if len(self.input_shape) == 2:  # as scikit-learn's estimators take them
            windows = windows.reshape(len(windows), -1)
        for start in range(0, len(windows), fixed or _BATCH):
            batch = windows[start : start + (fixed or _BATCH)]
            padded = np.resize(batch, (fixed or len(batch), *batch.shape[1:]))
            outputs = list(filter(None, [self.output, self.label_output]))
            scores, *labels = self.session.run(
                outputs, {given.name: padded.astype(_FLOATS[given.type])}
            )
            named = [number_of(each) for each in np.ravel(labels).tolist()]
            known = [number for number in named if number is not None]
            if not len(known) == len(named) == len(padded):
                known = self._highest(scores, (len(padded), classes))
            found += known[: len(batch)]
        return found

    def _highest(self, given: Any, wanted: tuple[int, int]) -> list[int]:
        rows = [[row[key] for key in sorted(row)] for row in given] if self.mapped else given
        if (scores := np.asarray(rows, np.float64)).shape != wanted:
            raise InputError(
                f"The model gave scores shaped {scores.shape} for {wanted[0]} windows. It must "
                f"give one for each window and each of the {wanted[1]} classes."
            )
        return list(np.where(np.isnan(scores).any(axis=1), -1, scores.argmax(axis=1)).tolist())


def load_onnx(data: bytes, *, optimize: bool = True) -> OnnxModel:
    """Load a model. Without `optimize`, which folds constants, none of its operators runs."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.load_model_format", "ONNX")
    if not optimize:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    try:
        session = onnxruntime.InferenceSession(data, options, providers=["CPUExecutionProvider"])
    except MemoryError:
        raise
    except Exception as error:  # its errors have no base class of their own
        raise InputError(
            f"ONNX Runtime cannot load it: {str(error).strip()[:500].rstrip('.')}. Export it again."
        ) from None
    inputs = session.get_inputs()
    if len(inputs) != 1 or inputs[0].type not in _FLOATS or len(inputs[0].shape) not in (0, 2, 3):
        taken = ", ".join(f"{each.type} {each.shape}" for each in inputs[:5]) or "nothing"
        raise InputError(
            f"It takes {taken[:300]}. Export it with one input of floats, shaped "
            "(windows, channels, samples)."
        )
    outputs = session.get_outputs()
    label = next((each.name for each in outputs if _is_label(each)), "")
    for each in outputs:
        if each.type.startswith("seq(map(") or (each.type in _FLOATS and len(each.shape) in (0, 2)):
            size = _shape(each.shape)[1] if each.type in _FLOATS and each.shape else None
            return OnnxModel(
                session, _shape(inputs[0].shape), each.name, each.type not in _FLOATS, size, label
            )
    raise InputError("It gives no scores. Export it with an output shaped (windows, classes).")


def _is_label(output: Any) -> bool:
    return output.type in ("tensor(string)", "tensor(int64)") and len(output.shape) == 1


def _shape(declared: list[object]) -> Shape:
    return [size if isinstance(size, int) and size > 0 else None for size in declared]
