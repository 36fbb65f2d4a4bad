"""Audio input for the two audio learners: reads each ear, and matches sounds with labels."""

from collections.abc import Sequence

from analytics.learning.model import Model
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.resampling import Stretch, audio_stretches, require_stream
from ingest.recording import Recording, Span, Stream
from ingest.stream_kinds import Kind

MIN_DURATION_S = 0.5
LABEL_TOLERANCE_S = 0.1  # a label may begin a little after its sound


def read_ears(
    recording: Recording, lowest_hz: float, rate_hz: float, model: Model | None = None
) -> list[Stretch]:
    audio = require_stream(recording, Kind.AUDIO, lowest_hz)
    if model and len(audio.channels) != model.settings["ears"]:
        raise UnfitInput(
            f"the model was trained on {model.settings['ears']} audio channels, "
            f"and the recording has {len(audio.channels)}"
        )
    stretches = list(audio_stretches(audio, rate_hz, MIN_DURATION_S))
    if not any(stretch.values.any() for stretch in stretches):
        raise UnfitInput(f"this method needs {MIN_DURATION_S:g} s of audio that is not silence")
    return stretches


def training_recordings(
    recordings: Sequence[Recording], lowest_hz: float
) -> list[tuple[Recording, Stream]]:
    """Select usable recordings with the commonest channel count, as ears are joined in order."""
    usable, reason = [], "there are no recordings"
    for recording in recordings:
        try:
            read_ears(recording, lowest_hz, lowest_hz)
            usable.append((recording, require_stream(recording, Kind.AUDIO, lowest_hz)))
        except UnfitInput as unfit:
            reason = str(unfit)
    if not usable:
        raise UnfitInput(f"there is nothing to learn from: {reason}")
    channel_counts = [len(audio.channels) for _, audio in usable]
    ears = max(channel_counts, key=channel_counts.count)
    return [(recording, audio) for recording, audio in usable if len(audio.channels) == ears]


def label_at(spans: Sequence[Span], time_s: float) -> str:
    """Return the label of the nearest span, or blank if none is near."""
    distances_s = [max(span.start_s - time_s, time_s - span.end_s) for span in spans]
    if not spans or min(distances_s) > LABEL_TOLERANCE_S:
        return ""
    return spans[distances_s.index(min(distances_s))].label
