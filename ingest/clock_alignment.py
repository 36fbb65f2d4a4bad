"""Estimates the offset between two devices' clocks from motion that both recorded.

Hoelzemann et al. (EarComp 2019) correlate whether each device moves, and then the length of its
acceleration. Here that length is correlated at every offset at once, after evening out its loudness
and its spectrum. So neither one hard knock nor the rhythm of a walk can pass for a match.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ingest.errors import InputError
from ingest.merge_recordings import merge
from ingest.recording import Clock, Recording, Span
from ingest.sample_rates import Floats
from ingest.stream_kinds import Kind

RATE_HZ = 50
BAND_HZ = (0.3, 8.0)
MIN_RATE_HZ = 10.0
MIN_OVERLAP_S = 10.0
MAX_DURATION_S = 86_400.0
MIN_SCORE = 7.0  # standard deviations of the scores at other offsets
MIN_CONFIDENCE = 0.3
_SAME_PEAK_S = 0.25
_GAP_S = 0.5


@dataclass(frozen=True)
class Alignment:
    """The offset between two recordings. Times count from each one's first sample."""

    offset_s: float  # when the other starts, on the reference's timeline
    confidence: float  # how far the best offset beats the next best, from 0 to 1
    overlap_s: float

    def carried(self, spans: Sequence[Span], duration_s: float) -> list[Span]:
        """Move the reference's spans onto the other's timeline, cut to its length."""
        moved = ((s, s.start_s - self.offset_s, s.end_s - self.offset_s) for s in spans)
        return [
            replace(span, start_s=max(0.0, start_s), end_s=min(duration_s, end_s))
            for span, start_s, end_s in moved
            if end_s > 0 and start_s < duration_s
        ]


def align(reference: Recording, other: Recording) -> Alignment:
    """Find when `other` starts in `reference`. Raise `InputError` if the evidence is weak."""
    (one, one_known), (two, two_known) = _whitened_motion(reference), _whitened_motion(other)
    shared = np.rint(_correlation(one_known, two_known))
    possible = shared >= MIN_OVERLAP_S * RATE_HZ
    if not possible.any():
        raise InputError(f"Aligning needs {MIN_OVERLAP_S:g} s of acceleration from each device.")
    scores = np.where(possible, _correlation(one, two) / np.sqrt(np.maximum(shared, 1)), 0)
    best = int(scores.argmax())
    elsewhere = possible & (np.abs(np.arange(len(scores)) - best) > _SAME_PEAK_S * RATE_HZ)
    other_scores = scores[elsewhere] if elsewhere.any() else scores
    confidence = 1 - max(0.0, other_scores.max()) / scores[best] if scores[best] > 0 else 0.0
    if scores[best] < MIN_SCORE * other_scores.std() or confidence < MIN_CONFIDENCE:
        raise InputError(
            f"No offset stands out in the two devices' motion (confidence {confidence:.2f}). "
            "Next time, jump a few times at uneven intervals while both record."
        )
    lag_s = (best - len(two) + 1) / RATE_HZ
    return Alignment(lag_s, float(confidence), float(shared[best]) / RATE_HZ)


def merge_aligned(
    reference: Recording, others: Sequence[tuple[Recording, Alignment]], notes: list[str]
) -> Recording:
    """Merge aligned recordings into one, on the reference's clock."""
    parts = [(first := reference.from_first_sample())]
    parts += [each.from_first_sample().shifted(found.offset_s) for each, found in others]
    shared = [
        replace(part, clock=Clock.DEVICE, start_ns=first.start_ns, clock_readings={})
        for part in parts
    ]
    merged = merge(shared, notes.append)
    return replace(
        merged, clock=first.clock, start_ns=merged.start_ns * (first.clock != Clock.NONE)
    )


def _whitened_motion(recording: Recording) -> tuple[Floats, Floats]:
    """Return whitened motion on a grid from the first sample, and a mask of 1 where sampled."""
    acc = recording.stream(Kind.ACC)
    if acc is None or len(acc.channels) != 3 or acc.rate_hz < MIN_RATE_HZ:
        raise InputError(
            f"Aligning needs a three-axis accelerometer at {MIN_RATE_HZ:g} Hz or more."
        )
    if recording.duration_s > MAX_DURATION_S:
        raise InputError("Aligning takes up to a day of recording. Split it into episodes.")
    lengths = np.concatenate([np.linalg.norm(block, axis=1) for block in acc.blocks()])
    finite = np.isfinite(lengths)
    times_s, lengths = acc.times_s[finite] - recording.start_s, lengths[finite].astype(np.float64)
    if len(lengths) < MIN_OVERLAP_S * MIN_RATE_HZ or not np.ptp(lengths):
        raise InputError(f"Aligning needs {MIN_OVERLAP_S:g} s of changing acceleration.")
    grid_s = np.arange(int(times_s[-1] * RATE_HZ) + 1) / RATE_HZ
    after = np.clip(np.searchsorted(times_s, grid_s), 1, len(times_s) - 1)
    known = (times_s[after] - times_s[after - 1] <= _GAP_S) & (grid_s >= times_s[0])
    values = np.interp(grid_s, times_s, _moving_average(lengths, round(acc.rate_hz / RATE_HZ)))
    # Faded at each end and gap, since an edge would match any other edge.
    inside = _moving_average(np.pad(known.astype(np.float64), 1), 4 * RATE_HZ)[1:-1]
    fade = known * np.sin(np.pi * np.clip(inside - 0.5, 0, 0.5)) ** 2
    changes = _normalize_level((values - _moving_average(values, 2 * RATE_HZ)) * known) * fade
    spectrum, hz = np.fft.rfft(changes), np.fft.rfftfreq(len(changes), 1 / RATE_HZ)
    usual = np.sqrt(_moving_average(np.abs(spectrum) ** 2, round(0.1 * len(changes) / RATE_HZ)))
    flat = np.where((hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1]), spectrum / (usual + 1e-12), 0)
    return _normalize_level(np.fft.irfft(flat, len(changes))) * fade, known.astype(np.float64)


def _normalize_level(changes: Floats) -> Floats:
    level = np.sqrt(np.maximum(_moving_average(changes**2, RATE_HZ), 0))
    return np.asarray(changes / (level + np.median(level) + 1e-12))


def _moving_average(values: Floats, size: int) -> Floats:
    """Return the centred moving average."""
    reach = size // 2
    sums = np.cumsum(np.pad(values, (reach + 1, reach), "edge"))
    return np.asarray((sums[2 * reach + 1 :] - sums[: len(values)]) / (2 * reach + 1))


def _correlation(one: Floats, two: Floats) -> Floats:
    """Cross-correlate. Element n is for `two` starting at `n - len(two) + 1` in `one`."""
    size = 1 << (len(one) + len(two)).bit_length()
    product = np.fft.rfft(one, size) * np.fft.rfft(two[::-1], size)
    return np.asarray(np.fft.irfft(product, size)[: len(one) + len(two) - 1])
