"""What a container holds beside its channels: spans, and parts that are kept as unknown data."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from ingest.errors import InputError, LimitExceeded, Problem, quoted
from ingest.reader_interface import ReadResult, Source
from ingest.recording import Recording, Span, UnknownData
from ingest.tables.one_person import SeveralPeople
from ingest.unit_inference import ImpossibleOption

UNKNOWN_FORMAT = "unknown"
_MAX_NAMES_LISTED = 12


@dataclass
class FailedParts:
    """The files of a zip, or streams of a file, that were refused."""

    source: Source
    errors: dict[str, InputError] = field(default_factory=dict)

    @contextmanager
    def catching(self, part: str) -> Iterator[None]:
        """Note a part's error and go on. A limit, a wrong option or two people fail it all."""
        try:
            yield
        except (LimitExceeded, ImpossibleOption, SeveralPeople):
            raise
        except InputError as error:
            self.errors[part] = error.in_file(f"{self.source.name}/{part}")

    def as_unknown(self, *, others_were_read: bool) -> tuple[UnknownData, ...]:
        """Turn the errors into warnings, or raise them if nothing else could be read."""
        problems = [problem for error in self.errors.values() for problem in error.problems]
        if problems and not others_were_read:
            raise InputError(*problems)
        self.source.warnings.extend(
            Problem(f"not read, and kept as an unknown data type: {p.message}", p.file, p.line)
            for p in problems
        )
        return tuple(map(UnknownData, self.errors))


def keep_whole(source: Source, cause: str) -> ReadResult:
    """Keep a file that no option can make readable."""
    source.warn(f"{cause}. The file is kept whole, as an unknown data type.")
    return ReadResult(UNKNOWN_FORMAT, Recording((), unknown=(UnknownData("whole file"),)))


def keep_in_original(source: Source, names: list[str], advice: str = "") -> list[UnknownData]:
    """List parts whose content stays in the original file only."""
    if names:
        listed = ", ".join(map(quoted, names[:_MAX_NAMES_LISTED]))
        more = len(names) - _MAX_NAMES_LISTED
        source.warn(
            f"kept in the original only, as an unknown data type: {listed}"
            f"{f' and {more} more' if more > 0 else ''}. {advice}".rstrip()
        )
    return [UnknownData(name) for name in names]


def at_given_rate(source: Source, spans: list[Span], stated_hz: float | None) -> list[Span]:
    """Keep a container's spans on their samples when `rate_hz` replaces the header's rate."""
    if not (stated_hz and source.options.rate_hz):
        return spans
    stretch = stated_hz / source.options.rate_hz
    return [replace(s, start_s=s.start_s * stretch, end_s=s.end_s * stretch) for s in spans]


def extended(
    reading: ReadResult, spans: Iterable[Span] = (), unknown: Iterable[UnknownData] = ()
) -> ReadResult:
    """Add what a container holds beside its channels."""
    own = reading.recording
    recording = replace(own, spans=(*own.spans, *spans), unknown=(*own.unknown, *unknown))
    return replace(reading, recording=recording)
