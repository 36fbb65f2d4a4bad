"""How windows are cut."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from ingest.errors import InputError

Frame = Literal["device", "gravity"]
Mixed = Literal["drop", "majority"]
Unlabelled = Literal["drop", "keep"]
Missing = Literal["drop", "nan", "error"]

_CHOICES = {
    "frame": ("device", "gravity"),
    "mixed": ("drop", "majority"),
    "unlabelled": (None, "drop", "keep"),
    "missing": ("drop", "nan", "error"),
}


@dataclass(frozen=True)
class WindowOptions:
    """The arguments of `Recordings.windows`, which describes them."""

    seconds: float = 4.0
    step_s: float | None = None
    rate_hz: float = 50.0
    sensors: Sequence[str] = ("acc",)
    classes: Sequence[str] | None = None
    ignore: Sequence[str] = ()
    frame: Frame = "device"
    mixed: Mixed = "drop"
    unlabelled: Unlabelled | None = None
    missing: Missing = "drop"

    def __post_init__(self) -> None:
        for name in ("sensors", "classes", "ignore"):
            if (given := getattr(self, name)) is not None:
                names = given.split(",") if isinstance(given, str) else given
                object.__setattr__(self, name, tuple(dict.fromkeys(str(n).strip() for n in names)))
        if problems := self._problems():
            raise InputError(*problems)

    @property
    def size(self) -> int:
        """The samples in a window."""
        return round(self.seconds * self.rate_hz)

    @property
    def step(self) -> float:
        """The samples from one window's start to the next's."""
        return self.size if self.step_s is None else self.step_s * self.rate_hz

    def count_in(self, samples: int) -> int:
        """Return how many windows fit into an unbroken run of samples."""
        return max(0, math.floor((samples - self.size) / self.step + 1e-9) + 1)

    def _problems(self) -> list[str]:
        numbers = {"seconds": self.seconds, "rate_hz": self.rate_hz}
        numbers |= {} if self.step_s is None else {"step_s": self.step_s}
        problems = [
            f"`{name}` is {value!r}. Give a number above zero."
            for name, value in numbers.items()
            if not (isinstance(value, Real) and 0 < value < math.inf)
        ]
        if not problems and (self.size < 1 or self.step < 1 - 1e-9):
            problems.append(
                f"At {self.rate_hz:g} Hz, `seconds` and `step_s` must be {1 / self.rate_hz:g} or "
                "more. Lengthen them, or raise `rate_hz`."
            )
        problems += [
            f"`{name}` is {getattr(self, name)!r}. Use: {', '.join(map(repr, choices))}."
            for name, choices in _CHOICES.items()
            if getattr(self, name) not in choices
        ]
        if not self.sensors or not all(self.sensors):
            problems.append('`sensors` is empty. Name some, as in sensors=["acc", "gyro"].')
        if self.classes is not None and not (self.classes and all(self.classes)):
            problems.append("`classes` is empty. Name some, or leave it out to get all.")
        return problems
