"""Steps, bouts and cadence, from an accelerometer or from sound in a sealed ear."""

from analytics.pipelines.interface import Analysis, Measure, Pipeline, UnfitInput
from analytics.pipelines.resampling import calibrated_only
from analytics.pipelines.steps import (
    audio_counter,
    gait_counter,
    oesense,
    peak_counter,
    stear,
    walking_bouts,
)
from ingest.recording import Recording
from ingest.stream_kinds import Kind


def count_steps(recording: Recording) -> Analysis:
    """Count steps by accelerometer, which tells walking apart better, or else by audio."""
    for usable in (calibrated_only(recording), recording):  # the second only to say what is unfit
        if usable.stream(Kind.ACC) is not None:
            return gait_counter.count_steps(recording)
        if usable.stream(Kind.AUDIO) is not None:
            return audio_counter.count_steps(recording)
    raise UnfitInput("steps need an accelerometer or in-ear audio, and this recording has neither")


PIPELINE = Pipeline(
    name="steps",
    version=2,
    inputs=frozenset({Kind.ACC}),
    fallback=frozenset({Kind.AUDIO}),
    measures=(
        Measure("steps", "Steps in all of a participant's episodes", "steps", 0, 20_000),
        Measure("cadence_spm", "Cadence while walking or running", "steps/min", 60, 220),
    ),
    methods={
        "auto": count_steps,
        "gait": gait_counter.count_steps,
        "footfall": audio_counter.count_steps,
        "bounce": peak_counter.count_steps,
        "stear": stear.count_steps,
        "oesense": oesense.count_steps,
    },
    combine=lambda analyses: walking_bouts.measures_of(each.events for each in analyses),
)
