"""OESense's fit test: whether the earbud seals the ear, without which it hears little of the body.

Ma, Ferlini and Mascolo, "OESense: Employing Occlusion Effect for In-ear Human Sensing",
MobiSys 2021, section 4.2. The earbud plays two tones in the open air and again in the ear. A seal
strengthens the low one and weakens the high one. Departures:
- Both playbacks are in one recording, and are found by their low tone. The first is the open air
  and the last is the ear, so the wearer may adjust the earbud and play the tones again.
- The high tone is measured within 0.5 s of the low one, so they may sound together or in turn.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from analytics.pipelines.activity.label_smoothing import MEASURES
from analytics.pipelines.interface import Analysis, UnfitInput
from analytics.pipelines.resampling import Stretch, audio_stretches, require_stream
from ingest.recording import Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

LOW_HZ, HIGH_HZ = 300.0, 1500.0
TONE_S = 0.1
MIN_LOW_RATIO = 5.0
MAX_HIGH_RATIO = 0.2

RATE_HZ = 8000.0
MIN_RATE_HZ = 4000.0
MAX_DURATION_S = 600.0
MAX_TONE_GAP_S = 0.5
SIDEBAND_HZ = 50.0  # a tone has nothing this far to either side of it, and a knock or a hiss has
MIN_PURITY = 8.0
_HOP_S = 0.01


def analyze(recording: Recording) -> Analysis:
    audio = require_stream(recording, Kind.AUDIO, MIN_RATE_HZ)
    if len(audio) / audio.rate_hz > MAX_DURATION_S:
        raise UnfitInput(
            f"a fit test lasts {MAX_DURATION_S:g} s at most; record it as its own episode"
        )
    stretches = list(audio_stretches(audio, RATE_HZ, TONE_S))
    ears = [_ratios(stretches, channel) for channel in range(min(2, len(audio.channels)))]
    at_s, lows, highs = zip(*ears, strict=True)
    sealed = min(lows) > MIN_LOW_RATIO and max(highs) < MAX_HIGH_RATIO
    return Analysis(
        dict.fromkeys(measure.name for measure in MEASURES)
        | {"sealed": float(sealed), "low_tone_ratio": min(lows), "high_tone_ratio": max(highs)},
        (Span(at_s[0] - TONE_S / 2, at_s[0] + TONE_S / 2, "sealed" if sealed else "leaking"),),
    )


def _ratios(stretches: list[Stretch], channel: int) -> tuple[float, float, float]:
    """Return when the ear was tested, and each tone's amplitude there over that in open air."""
    playbacks = [each for stretch in stretches for each in _playbacks(stretch, channel)]
    if len(playbacks) < 2:
        raise UnfitInput(
            f"the fit test needs tones of {LOW_HZ:g} and {HIGH_HZ:g} Hz played twice, in the open "
            f"air and then in the ear, and channel {channel + 1} has {len(playbacks)} of the two"
        )
    (_, base_low, base_high, has_high), (at_s, low, high, _) = playbacks[0], playbacks[-1]
    if not has_high:
        raise UnfitInput(f"the fit test's first playback has no tone of {HIGH_HZ:g} Hz")
    return at_s, low / base_low, high / base_high


def _playbacks(stretch: Stretch, channel: int) -> list[tuple[float, float, float, bool]]:
    """Find each playback: its time, its two amplitudes, and whether the high tone stands out."""
    (low, pure_low), (high, pure_high) = (
        _tone(stretch.values[:, channel], tone_hz) for tone_hz in (LOW_HZ, HIGH_HZ)
    )
    near = round(MAX_TONE_GAP_S / _HOP_S)
    return [
        (
            stretch.start_s + int(at) * _HOP_S,
            float(low[at]),
            float(high[max(0, at - near) : at + near].max()),
            bool(pure_high[max(0, at - near) : at + near].any()),
        )
        for at in signal.find_peaks(np.pad(low * pure_low, 1), distance=2 * near)[0] - 1
    ]


def _tone(sound: Floats, tone_hz: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the amplitude at a frequency every 10 ms, and whether it is that of a steady tone."""
    taper, times_s = np.hanning(round(TONE_S * RATE_HZ)), np.arange(len(sound)) / RATE_HZ
    below, own, above = (
        np.abs(
            signal.oaconvolve(sound * np.exp(2j * np.pi * hz * times_s), taper, "same")[
                :: round(_HOP_S * RATE_HZ)
            ]
        )
        * (2 / taper.sum())
        for hz in (tone_hz - SIDEBAND_HZ, tone_hz, tone_hz + SIDEBAND_HZ)
    )
    beside = ndimage.uniform_filter1d((below + above) / 2, round(TONE_S / _HOP_S) // 2)
    return own, own > MIN_PURITY * beside + 1e-6
