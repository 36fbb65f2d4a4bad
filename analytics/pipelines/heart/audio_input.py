"""Audio input for the heart methods: band-passed mono segments of about 20 s."""

from collections.abc import Iterator

import numpy as np

from analytics.pipelines.heart.envelope import RATE_HZ, band_pass
from analytics.pipelines.heart.motion_removal import remove_motion
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.resampling import Stretch, audio_stretches, require_stream
from ingest.recording import Recording
from ingest.stream_kinds import Kind

MIN_RATE_HZ = 500.0
MIN_DURATION_S = 4.0
SEGMENT_S = 20.0  # in which the heart's rate is taken to be about steady


def audio_segments(recording: Recording) -> Iterator[Stretch]:
    """Yield mono segments of heart sound. A stereo stream's channels are taken as two ears."""
    audio = require_stream(recording, Kind.AUDIO, MIN_RATE_HZ)
    has_sound = False
    for stretch in audio_stretches(audio, RATE_HZ, MIN_DURATION_S):
        sound, start_s = band_pass(stretch.values), stretch.start_s
        for part in np.array_split(sound, max(1, round(stretch.duration_s / SEGMENT_S))):
            if len(live := np.flatnonzero(part.std(axis=0) > 1e-9)):
                stereo = len(live) == part.shape[1] == 2
                yield Stretch(start_s, RATE_HZ, remove_motion(part) if stereo else part[:, live[0]])
                has_sound = True
            start_s += len(part) / RATE_HZ
    if not has_sound:
        raise UnfitInput(f"this method needs {MIN_DURATION_S:g} s of sound without a gap")
