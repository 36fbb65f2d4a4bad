"""Measures the CPU time of a call."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def best_cpu_time(work: Callable[[], T]) -> tuple[T, float]:
    """Return the result and the lowest CPU time of several runs, since the first fills caches."""
    times_s = []
    for _ in range(4):
        began_s = time.process_time()
        result = work()
        times_s.append(time.process_time() - began_s)
    return result, min(times_s)
