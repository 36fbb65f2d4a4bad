"""Bone conduction: a lower rate leaves faint traces of speech, so it is rounded as audio is."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ingest.recording import Signal
from ingest.sample_rates import Floats
from policies.redaction import window_statistics
from policies.redaction.audio import PERIOD_S, rounding_steps
from policies.redaction.lazy_samples import StreamedSamples
from policies.redaction.transform import Transform


def rounded(slow: Transform) -> Transform:
    """Follow a transform that lowers the rate with audio's rounding."""
    description = f"{slow.description}, and rounded to a tenth of each second's loudness"
    return replace(slow, description=description, apply=partial(_round, slow))


def _round(lower_rate: Transform, signal: Signal) -> Signal | None:
    """Round each second's mean and the samples' distance from it, each on its own.

    Gravity stays in, unlike a microphone's offset. Rounded together with it, a trace would show
    wherever gravity lies near the middle between two steps.
    """
    if (slow := lower_rate.apply(signal)) is None:
        return None
    found = window_statistics.summarize_windows(signal, PERIOD_S)
    steps = rounding_steps(found)

    def pieces() -> Iterator[Floats]:
        for elapsed_s, values in window_statistics.timed_blocks(slow):
            numbers = window_statistics.window_numbers(
                elapsed_s + slow.start_s - signal.start_s, PERIOD_S
            )
            rows = np.searchsorted(found.numbers, numbers).clip(max=len(steps) - 1)
            step, mean = steps[rows], found.mean[rows]
            counts = np.round(mean / step) + np.round((values - mean) / step)
            yield counts * step + 0.0  # so that no zero keeps a sign

    return replace(slow, samples=StreamedSamples(slow.samples.shape, slow.samples.dtype, pieces))
