"""An event loop whose clock jumps to the next timer, so that hours pass in seconds."""

import asyncio
import selectors
from collections.abc import Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")
EPOCH_S = 1_800_000_000.0


class _TimeSkippingSelector(selectors.DefaultSelector):
    now_s = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("nothing is left to wait for")
        self.now_s += timeout
        return []


class AcceleratedLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._clock = _TimeSkippingSelector()
        super().__init__(self._clock)

    def time(self) -> float:
        return self._clock.now_s


def now_s() -> float:
    """Return the running loop's time, as Unix time."""
    return EPOCH_S + asyncio.get_running_loop().time()


def run_accelerated(work: Coroutine[Any, Any, Result]) -> Result:
    with asyncio.Runner(loop_factory=AcceleratedLoop) as runner:
        return runner.run(work)
