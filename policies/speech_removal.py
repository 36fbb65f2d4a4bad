"""Removes speech from a recording before it leaves the computer that made it."""

from dataclasses import replace

from ingest.recording import Recording, Stream
from ingest.sample_rates import fastest_rate_hz
from ingest.stream_kinds import MOTION_KINDS, Kind
from policies.access_levels import DATA_TYPES, Level
from policies.redaction.registry import find_transforms
from policies.redaction.transform import Transform
from policies.release_forms import ReleaseForm
from policies.request_facts import SPEECH_ABOVE_HZ


def may_hold_speech(stream: Stream) -> bool:
    """Detect audio, bone conduction or fast motion that is faster than its reduced form."""
    rate_hz = stream.rate_hz
    if stream.stamps_s is not None:
        rate_hz = fastest_rate_hz(stream.stamps_s, rate_hz)
    fast = stream.bone_conduction or rate_hz > SPEECH_ABOVE_HZ
    audible = stream.kind is Kind.AUDIO or (stream.kind in MOTION_KINDS and fast)
    return audible and rate_hz > _reduction(stream).rate_hz * (1 + 1e-6)


def remove_speech(recording: Recording) -> Recording:
    """Reduce the streams that may hold speech, as a `reduced` release does. Keep the rest."""
    streams = (_reduction(s).apply(s) if may_hold_speech(s) else s for s in recording.streams)
    return replace(recording, streams=tuple(s for s in streams if isinstance(s, Stream)))


def _reduction(stream: Stream) -> Transform:
    form = ReleaseForm(
        "", DATA_TYPES[stream.kind], Level.REDUCED, stream.channels, kind=stream.kind
    )
    return next(each for each in find_transforms(form) if not each.summarizes)
