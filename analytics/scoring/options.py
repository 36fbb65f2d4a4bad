"""What is scored, and on which windows and classes."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self, cast

from ingest.common_labels.vocabulary import built_in_vocabulary, lookup_key
from ingest.stream_kinds import Kind
from ingest.windows.options import Frame, WindowOptions
from ingest.windows.sensors import kind_of

MODEL_FILE = "model"  # its name among the data files of a run
ONNX, REFERENCE = "onnx", "reference"  # any other method is a learner's


@dataclass(frozen=True)
class Scoring:
    method: str
    classes: tuple[str, ...]  # an ONNX model's are in the order of its scores
    pipeline: str = ""
    version: int = 0  # the pipeline's
    events: bool = False  # scored by F1, and not by balanced accuracy
    sensors: tuple[str, ...] = ()  # a pipeline's are the kinds that it reads
    window_s: float = 0.0
    rate_hz: float = 0.0
    frame: str = "device"
    labels: tuple[str, ...] = ()  # what an ONNX model's label output calls each class, if known
    recalled: tuple[str, ...] = ()  # the classes whose recall is asked for

    @property
    def metric(self) -> str:
        return "F1" if self.events else "balanced accuracy"

    @property
    def subject(self) -> str:
        if self.method == REFERENCE:
            return f"the reference {self.pipeline} pipeline"
        return "an ONNX model" if self.method == ONNX else f"a trained {self.pipeline} model"

    @property
    def kinds(self) -> frozenset[Kind]:
        named = (kind_of(name.partition(".")[0]) for name in self.sensors)
        return frozenset(filter(None, named)) | ({Kind.ACC} if self.frame == "gravity" else set())

    @property
    def script(self) -> str:
        """The script that computes it, so that a model runs on just the terms of a script."""
        return (
            "from analytics.scoring.participant_score import score\n\n"
            f"def measure(recordings):\n    return score(recordings, {asdict(self)!a})\n"
        )

    @property
    def windows(self) -> WindowOptions:
        frame = cast(Frame, self.frame)
        return WindowOptions(
            self.window_s, None, self.rate_hz, self.sensors, self.classes, frame=frame
        )

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        lists = {name: tuple(value) for name, value in data.items() if isinstance(value, list)}
        return cls(**{**data, **lists})


def meaning_of(name: str) -> str:
    """Return what two names of one class have in common."""
    return built_in_vocabulary().find(name) or lookup_key(name)
