"""OESense's activity recognition, from the sound of the body in a sealed ear.

Ma, Ferlini and Mascolo, "OESense: Employing Occlusion Effect for In-ear Human Sensing",
MobiSys 2021, sections 3.4.2 and 6.3. Departures:
- The 50 Hz low-pass is a resampling to 100 Hz, which leaves every device, and the `reduced` level,
  with the same band. The features are then taken at 500 Hz and not at 48 kHz.
- Each window loses its mean, which is the microphone's offset and no sound.
- Features are standardized and classes weighted equally. The SVM has a radial kernel.
- A model fuses two ears only if all its training recordings have two. Otherwise each ear is an
  example of its own, and in use the ears' predictions are averaged.
- A model keeps its training features, because personalizing trains again with them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import soxr
from numpy.typing import NDArray

from analytics.learning.classifiers import (
    ClassIndices,
    fit_logistic,
    fit_svm,
    predict_probabilities,
)
from analytics.learning.model import Arrays, Model
from analytics.pipelines.activity.label_smoothing import analysis_of, spans_of
from analytics.pipelines.activity.training_windows import (
    encode_labels,
    read_usable,
    subsample_by_class,
    window_labels,
)
from analytics.pipelines.activity.windows import sliding_windows
from analytics.pipelines.audio_features import FEATURE_RATE_HZ, FEATURES, oesense_features
from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.resampling import Stretch, audio_stretches, require_stream
from ingest.recording import Recording, Stream
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

LOW_PASS_HZ = 50.0
WINDOW_S = 1.0
HOP_S = 0.5
BODY_RATE_HZ = 2 * LOW_PASS_HZ
MAX_WINDOWS = 12_000  # an SVM's training time grows with the square of this
CLASSIFIERS: dict[str, Callable[[Floats, ClassIndices], Arrays]] = {
    "svm": fit_svm,
    "logistic": fit_logistic,
}
_NO_SOUND = f"the audio has no unbroken {WINDOW_S:g} s that is not silent"


def train(recordings: Sequence[Recording], classifier: str) -> Model:
    found = [each for own in read_usable(_labelled_features, recordings) for each in own]
    ears = min(features.shape[1] for _, features in found)
    labels, features = _examples(found, ears)
    rows = subsample_by_class(encode_labels(labels)[1], MAX_WINDOWS)
    return _fit_model(labels[rows], features[rows], classifier)


def personalize(model: Model, recordings: Sequence[Recording]) -> Model:
    """Train again on the model's examples and the wearer's, which may add an activity."""
    ears = _fused_ear_count(model)
    found = read_usable(lambda each: _labelled_features(each, ears), recordings)
    labels, features = _examples([each for own in found for each in own], ears)
    personal = _fit_model(
        np.concatenate([np.array(model.classes)[model.arrays["example_classes"]], labels]),
        np.vstack([model.arrays["examples"], features]),
        model.settings["classifier"],
    )
    return replace(personal, pipeline=model.pipeline, method=model.method, version=model.version)


def apply(recording: Recording, model: Model) -> Analysis:
    ears, spans = _fused_ear_count(model), []
    for stretch, centres_s, features in window_features(recording, ears):
        shares = predict_probabilities(model.arrays, features.reshape(-1, ears * FEATURES))
        best = shares.reshape(len(features), -1, len(model.classes)).mean(axis=1).argmax(axis=1)
        labels = np.where(_audible(features), np.array(model.classes)[best], "").tolist()
        spans += spans_of(labels, centres_s, stretch.start_s, stretch.start_s + stretch.duration_s)
    if not spans:
        raise UnfitInput(_NO_SOUND)
    return analysis_of(spans, model.classes)


def window_features(
    recording: Recording, ears: int = 1
) -> Iterator[tuple[Stretch, Floats, Floats]]:
    """Yield each stretch, its windows' centres, and their features by window, ear and feature."""
    for stretch in _both_ears(recording):
        if stretch.values.shape[1] < ears:
            raise UnfitInput("this model fuses two ears, and the recording has audio from one")
        sound = soxr.resample(stretch.values, BODY_RATE_HZ, FEATURE_RATE_HZ)
        body = Stretch(stretch.start_s, FEATURE_RATE_HZ, sound)
        centres_s, features = [], []
        for windows in sliding_windows(body, WINDOW_S, HOP_S):
            count, channels, size = windows.values.shape
            centred = windows.values - windows.values.mean(axis=2, keepdims=True)
            each = oesense_features(centred.reshape(-1, size), FEATURE_RATE_HZ)
            centres_s.append(windows.centres_s)
            features.append(each.reshape(count, channels, FEATURES))
        yield stretch, np.concatenate(centres_s), np.concatenate(features)


def _both_ears(recording: Recording) -> Iterator[Stretch]:
    """Yield left and right audio: two streams with those sides, or one's first two channels."""
    audio = require_stream(recording, Kind.AUDIO, BODY_RATE_HZ)
    sides = {s.side: s for s in reversed(recording.streams) if _is_same_sensor(s, audio)}
    if not {"left", "right"} <= sides.keys():
        for stretch in audio_stretches(audio, BODY_RATE_HZ, WINDOW_S):
            yield replace(stretch, values=stretch.values[:, : 1 if audio.side else 2])
        return
    rights = list(audio_stretches(sides["right"], BODY_RATE_HZ, WINDOW_S))
    for left in audio_stretches(sides["left"], BODY_RATE_HZ, WINDOW_S):
        for right in rights:
            start_s = max(left.start_s, right.start_s)
            rests = [
                ear.values[round((start_s - ear.start_s) * BODY_RATE_HZ) :, 0]
                for ear in (left, right)
            ]
            if (size := min(map(len, rests))) >= WINDOW_S * BODY_RATE_HZ:
                yield Stretch(start_s, BODY_RATE_HZ, np.column_stack([r[:size] for r in rests]))


def _is_same_sensor(stream: Stream, audio: Stream) -> bool:
    same_sensor = (stream.kind, stream.bone_conduction) == (audio.kind, audio.bone_conduction)
    return same_sensor and stream.rate_hz >= min(audio.rate_hz, BODY_RATE_HZ)


def _audible(features: Floats) -> NDArray[np.bool_]:
    """Flag windows with sound. A live microphone is never silent, so silence is a dropout."""
    rms = features[..., -2]
    return np.asarray((rms > 1e-9).any(axis=1))


def _labelled_features(
    recording: Recording, ears: int = 1
) -> list[tuple[NDArray[np.str_], Floats]]:
    found = []
    for _, centres_s, features in window_features(recording, ears):
        labels = window_labels(recording, centres_s, WINDOW_S / 2)
        if (kept := _audible(features) & (labels != "")).any():
            found.append((labels[kept], features[kept]))
    if not found:
        raise UnfitInput(f"{_NO_SOUND} and has a single label")
    return found


def _examples(
    found: Sequence[tuple[NDArray[np.str_], Floats]], ears: int
) -> tuple[NDArray[np.str_], Floats]:
    """Stack labels and features for training. Fusion puts two ears' features side by side."""
    labels = [np.repeat(own, features.shape[1] // ears) for own, features in found]
    return np.concatenate(labels), np.vstack([f.reshape(-1, ears * FEATURES) for _, f in found])


def _fit_model(labels: NDArray[np.str_], features: Floats, classifier: str) -> Model:
    classes, numbers = encode_labels(labels)
    kept: Arrays = {"examples": features.astype(np.float32), "example_classes": numbers}
    arrays = {**CLASSIFIERS[classifier](features, numbers), **kept}
    return Model(classes, arrays, {"classifier": classifier})


def _fused_ear_count(model: Model) -> int:
    return int(model.arrays["examples"].shape[1]) // FEATURES
