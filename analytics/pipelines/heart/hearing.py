"""Audio input for the heart methods: band-passed mono segments of about 20 s."""

from collections.abc import Iterator

import numpy as np

from analytics.pipelines.heart.demixing import without_motion
from analytics.pipelines.heart.envelope import RATE_HZ, in_band
from analytics.pipelines.interface import UnfitInput
from analytics.pipelines.signals import Stretch, audio_stretches, require
from ingest.recording import Kind, Recording

LOWEST_HZ = 500.0
SHORTEST_S = 4.0
PIECE_S = 20.0  # in which the heart's rate is taken to be about steady


def pieces_of(recording: Recording) -> Iterator[Stretch]:
    """Yield mono segments of heart sound. A stereo stream's channels are taken as two ears."""
    audio = require(recording, Kind.AUDIO, LOWEST_HZ)
    has_sound = False
    for stretch in audio_stretches(audio, RATE_HZ, SHORTEST_S):
        sound, start_s = in_band(stretch.values), stretch.start_s
        for part in np.array_split(sound, max(1, round(stretch.duration_s / PIECE_S))):
            if len(live := np.flatnonzero(part.std(axis=0) > 1e-9)):
                stereo = len(live) == part.shape[1] == 2
                yield Stretch(
                    start_s, RATE_HZ, without_motion(part) if stereo else part[:, live[0]]
                )
                has_sound = True
            start_s += len(part) / RATE_HZ
    if not has_sound:
        raise UnfitInput(f"this method needs {SHORTEST_S:g} s of sound without a gap")
