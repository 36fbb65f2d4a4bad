"""What a set of windows holds, and what was left out of it."""

from collections.abc import Mapping
from dataclasses import dataclass

from ingest.sample_rates import format_rate


@dataclass(frozen=True)
class LeftOut:
    """The windows that one study lost for one reason."""

    study: str
    reason: str
    episodes: int  # that lost any, or that are too short to have any
    windows: int


@dataclass(frozen=True, repr=False)
class WindowSummary:
    """What `windows()` kept and left out. It prints as a short report."""

    kept: Mapping[str, Mapping[str, int]]  # windows by study and class
    left_out: tuple[LeftOut, ...]
    upsampled: Mapping[str, float]  # the lowest rate of each study that is under `rate_hz`
    nested: Mapping[str, str]  # classes that are a kind of another class

    def __repr__(self) -> str:
        lines = []
        for study, classes in self.kept.items():
            counts = ", ".join(f"{name or 'unlabelled'} {n:,}" for name, n in classes.items())
            total = _counted(sum(classes.values()), "window")
            lines.append(f"{study or 'Recordings'}: {total}" + (f" ({counts})" if counts else ""))
            for each in (each for each in self.left_out if each.study == study):
                lost = f"{_counted(each.windows, 'window')} of " if each.windows else ""
                lines.append(
                    f"  left out {lost}{_counted(each.episodes, 'episode')}: {each.reason}"
                )
            if rate_hz := self.upsampled.get(study):
                lines.append(
                    f"  upsampled from as little as {format_rate(rate_hz)}, "
                    f"which holds nothing above {rate_hz / 2:.3g} Hz"
                )
        lines += [
            f"{child} is a kind of {parent}. To join them, name only {parent} in `classes`."
            for child, parent in self.nested.items()
        ]
        return "\n".join(lines) or "No episodes."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
