"""Trains and applies the neural networks on windows of motion. They need the extra `deep`."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from analytics.learning.model import Model
from analytics.pipelines.activity import training_windows
from analytics.pipelines.activity.windows import MIN_RATE_HZ, sliding_windows
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.resampling import Stretch, motion_stretches, require_stream
from ingest.errors import InputError
from ingest.recording import Recording
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

RATE_HZ = 25.0
WINDOWS_S = {"cnn": 4.0, "carn": 3.0}
MAX_WINDOWS = 40_000
_MIN_DURATION_S = 1.0
_SCALES = np.array([0.2] * 3 + [0.05] * 3)[:, None]  # m/s² and rad/s that count as small
_BODY = re.compile(r"\b(walk(?:ing)?|run(?:ning)?|jog(?:ging)?|(?:up|down)?stairs)\b")
_NO_ACTION = re.compile(r"\b(and|while|stay(?:ing)?|stand(?:ing)?|sit(?:ting)?|still)\b|ing\b")

WindowLabeller = Callable[[Recording, Floats], NDArray[np.str_]]  # each centre's label. Blank: skip


@dataclass(frozen=True, eq=False)
class WindowProbabilities:
    """The class probabilities of each window of one stretch."""

    stretch: Stretch
    centres_s: Floats
    by_class: Floats


def split_head_and_body(label: str) -> tuple[str, str]:
    """Split a label such as `speak and walk` into what the head does and what the body does."""
    words = re.sub(r"[\W_]+", " ", label.casefold())
    body = " ".join(re.sub(r"(?:(?<=n)n|(?<=g)g)?ing$", "", each) for each in _BODY.findall(words))
    return " ".join(_NO_ACTION.sub("", _BODY.sub("", words)).split()), body


def train(name: str, recordings: Sequence[Recording], teach: WindowLabeller, hop_s: float) -> Model:
    def labelled(recording: Recording) -> list[tuple[NDArray[np.str_], NDArray[np.float32]]]:
        found = []
        for stretch in _stretches(recording):
            for centres_s, windows in _windows(stretch, name, hop_s):
                labels = teach(recording, centres_s)
                found.append((labels[labels != ""], windows[labels != ""]))
        if not any(len(labels) for labels, _ in found):
            raise UnfitInput("no window of motion has a single label")
        return found

    found = [each for own in training_windows.read_usable(labelled, recordings) for each in own]
    labels, windows = (np.concatenate(column) for column in zip(*found, strict=True))
    classes, numbers = training_windows.encode_labels(labels)
    tasks = np.arange(len(classes))[:, None]
    if name == "carn":
        parts = np.array([split_head_and_body(each) for each in classes])
        if len(np.unique(parts, axis=0)) == len(classes):
            tasks = np.column_stack([np.unique(part, return_inverse=True)[1] for part in parts.T])
    rows = training_windows.subsample_by_class(numbers, MAX_WINDOWS)
    weights = _import_networks().fit(name, windows[rows], tasks[numbers[rows]])
    return Model(classes, weights, {"tasks": tasks.tolist()})


def predict_windows(
    recording: Recording, model: Model, hop_s: float
) -> Iterator[WindowProbabilities]:
    networks, tasks = _import_networks(), np.array(model.settings["tasks"])
    sizes = (tasks.max(axis=0) + 1).tolist()
    for stretch in _stretches(recording):
        centres, scores = [], []
        for centres_s, windows in _windows(stretch, model.method, hop_s):
            try:
                found = networks.log_probabilities(model.method, model.arrays, sizes, windows)
            except RuntimeError:
                raise InputError("its weights do not fit the network. Train it again.") from None
            centres.append(centres_s)
            scores.append(sum(own[:, task] for own, task in zip(found, tasks.T, strict=True)))
        yield WindowProbabilities(
            stretch, np.concatenate(centres), special.softmax(np.vstack(scores), axis=1)
        )


def _import_networks() -> Any:
    if not find_spec("torch"):
        raise InputError("This method needs PyTorch. In EarShare's folder: pip install '.[deep]'")
    from analytics.learning import neural_networks

    return neural_networks


def _stretches(recording: Recording) -> list[Stretch]:
    streams = (require_stream(recording, kind, MIN_RATE_HZ) for kind in (Kind.ACC, Kind.GYRO))
    if found := list(motion_stretches(*streams, rate_hz=RATE_HZ, shortest_s=_MIN_DURATION_S)):
        return found
    raise UnfitInput(f"this method needs {_MIN_DURATION_S:g} s of both sensors without a gap")


def _windows(stretch: Stretch, name: str, hop_s: float) -> Iterator[tuple[Floats, NDArray[Any]]]:
    """Yield windows with compressed amplitude, mirrored at the ends so all times are centres."""
    reach = round(WINDOWS_S[name] * RATE_HZ / 2)
    padded = np.pad(stretch.values, ((reach, reach), (0, 0)), "reflect")
    whole = Stretch(stretch.start_s - reach / RATE_HZ, RATE_HZ, padded)
    for each in sliding_windows(whole, WINDOWS_S[name], hop_s):
        changes = each.values - each.values.mean(axis=2, keepdims=True)
        yield each.centres_s, np.arcsinh(changes / _SCALES).astype(np.float32)
