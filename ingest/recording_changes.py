"""Says in plain words how two readings of the same files differ, in bounded memory."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ingest.recording import Recording, Stream, UnknownData

_TIME_TOLERANCE_S = 1e-5
_VALUE_TOLERANCE = 1e-6  # a few roundings to single precision


@dataclass(frozen=True)
class Change:
    """One difference. `text` may be mailed, so whatever quotes a file belongs in `details`."""

    text: str
    details: tuple[str, ...] = ()

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        return cls(data["text"], tuple(data["details"]))


def find_changes(old: Recording, new: Recording) -> list[Change]:
    changes = [*_stream_changes(old, new), *_span_changes(old, new), *_unknown_changes(old, new)]
    if old.clock != new.clock or abs(old.start_ns - new.start_ns) > _TIME_TOLERANCE_S * 1e9:
        changes.append(Change("the start time is different"))
    return changes


def _stream_changes(old: Recording, new: Recording) -> Iterator[Change]:
    before, after = old.named_streams(), new.named_streams()
    for name, stream in after.items():
        if name not in before:
            yield Change(f"there is a new {name} stream")
        else:
            yield from (Change(f"{name} {text}") for text in _differences(before[name], stream))
    yield from (Change(f"there is no {name} stream") for name in before if name not in after)


def _differences(old: Stream, new: Stream) -> Iterator[str]:
    if old.unit != new.unit:
        yield f"is in {new.unit} instead of {old.unit}"
    if len(old.channels) != len(new.channels):
        yield f"has {len(new.channels)} channels instead of {len(old.channels)}"
    elif old.channels != new.channels:
        yield "has other channel names"
    if len(old) != len(new):
        yield f"has {'more' if len(new) > len(old) else 'fewer'} samples"
        return
    if not _same_times(old, new):
        yield "has different sample times"
    if len(old.channels) == len(new.channels) and not _is_scaled(old, new, 1.0):
        factor = _best_factor(old, new)
        if not (factor > 0 and _is_scaled(old, new, factor)) or f"{factor:.4g}" == "1":
            yield "has different values"
        elif factor > 1:
            yield f"is {factor:.4g} times as large"
        else:
            yield f"is 1/{1 / factor:.4g} as large"


def _same_times(old: Stream, new: Stream) -> bool:
    if old.stamps_s is None and new.stamps_s is None:  # audio, whose times could fill the memory
        return _close_times([old.start_s, old.end_s], [new.start_s, new.end_s])
    return _close_times(old.times_s, new.times_s)


def _close_times(old_s: Any, new_s: Any) -> bool:
    if old_s is None or new_s is None:
        return old_s is new_s
    return np.shape(old_s) == np.shape(new_s) and np.allclose(
        old_s, new_s, rtol=0, atol=_TIME_TOLERANCE_S, equal_nan=True
    )


def _close_values(old: NDArray[Any], new: NDArray[Any]) -> bool:
    return np.allclose(old, new, rtol=_VALUE_TOLERANCE, atol=1e-12, equal_nan=True)


def _block_pairs(old: Stream, new: Stream) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    for before, after in zip(old.blocks(), new.blocks(), strict=True):
        yield np.asarray(before, np.float64), np.asarray(after, np.float64)


def _is_scaled(old: Stream, new: Stream, factor: float) -> bool:
    return all(_close_values(before * factor, after) for before, after in _block_pairs(old, new))


def _best_factor(old: Stream, new: Stream) -> float:
    products = squares = 0.0
    with np.errstate(all="ignore"):
        for before, after in _block_pairs(old, new):
            products += float(np.nansum(before * after))
            squares += float(np.nansum(before * before))
    return products / squares if squares else 0.0


def _span_changes(old: Recording, new: Recording) -> Iterator[Change]:
    before, after = (
        sorted((_stored(span.label), span.start_s, span.end_s) for span in recording.spans)
        for recording in (old, new)
    )
    if labels := {span[0] for span in before} ^ {span[0] for span in after}:
        yield Change("the labels are different", tuple(sorted(labels)))
    elif not _close_times([span[1:] for span in before], [span[1:] for span in after]):
        yield Change("the labelled spans are different")


def _unknown_changes(old: Recording, new: Recording) -> Iterator[Change]:
    before, after = _unknown_by_name(old), _unknown_by_name(new)
    differing = {
        name
        for name in before.keys() & after.keys()
        if len(before[name]) != len(after[name])
        or not all(map(_same_column, before[name], after[name]))
    }
    for text, names in (
        ("some data is no longer held back as unknown", before.keys() - after.keys()),
        ("more data is held back as unknown", after.keys() - before.keys()),
        ("some unknown data is different", differing),
    ):
        if names:
            yield Change(text, tuple(sorted(names)))


def _unknown_by_name(recording: Recording) -> dict[str, list[UnknownData]]:
    named: dict[str, list[UnknownData]] = {}
    for column in recording.unknown:
        named.setdefault(_stored(column.name), []).append(column)
    return named


def _same_column(old: UnknownData, new: UnknownData) -> bool:
    if _stored(old.unit) != _stored(new.unit) or not _close_times(old.times_s, new.times_s):
        return False
    if old.values is None or new.values is None:
        return old.values is new.values
    if old.values.shape != new.values.shape:
        return False
    if "O" in (old.values.dtype.kind, new.values.dtype.kind):
        return all(_stored(a) == _stored(b) for a, b in zip(old.values, new.values, strict=True))
    return _close_values(old.values, new.values)


def _stored(text: object) -> str:
    """Drop what storing as HDF5 replaces, which is no difference between readers."""
    return str(text).replace("\0", "\ufffd").encode(errors="replace").decode()
