"""Determines each stream's unit from the manifest, format or header, and checks it by physics.

A header or format is overruled, with a warning, only where the values settle another unit. The
contributor's own word is never overruled: a doubtful unit is kept, and an impossible one refused.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, quoted
from ingest.gravity import mean_lengths
from ingest.reader_interface import Source
from ingest.recording import Stream
from ingest.stream_kinds import QUANTITY_SPECS
from ingest.unit_evidence import Evidence, examine, whole_numbers
from ingest.unit_evidence import RawSamples as RawSamples
from ingest.units import ARBITRARY, Unit, find_unit, is_arbitrary, parse_unit, unit_hint


class UnreadableSensor(InputError):
    """One sensor's columns cannot be made a stream. The file's other sensors still can."""


class ImpossibleOption(InputError):
    """What the contributor says about a file cannot be true of it."""


def storage_type(quantity: str) -> type[np.floating[Any]]:
    """Return the NumPy type in which a quantity's samples are kept.

    Motion is float32: its 24 bits are more than any motion sensor resolves, at half the size.
    """
    return QUANTITY_SPECS[quantity].storage if quantity in QUANTITY_SPECS else np.float64


def standardize(source: Source, raw: RawSamples, acc: Stream | None = None) -> NDArray[Any]:
    """Convert to the standard unit, in place if possible. `acc` helps to infer a gyro's unit."""
    return convert(source, raw, determine_unit(source, raw, acc))


def convert(source: Source, raw: RawSamples, unit: Unit) -> NDArray[Any]:
    with np.errstate(over="ignore", invalid="ignore"):
        values = raw.values.astype(storage_type(raw.quantity), copy=False)
        if unit.factor != 1:
            np.multiply(values, unit.factor, out=values, dtype=np.float64, casting="same_kind")
        if unit.offset:
            values += unit.offset
        _warn_of_outliers(source, raw, values)
    return values


def stated_unit(source: Source, raw: RawSamples) -> Unit | None:
    """Return the unit that the contributor, or else the format, or else the header states."""
    if text := source.options.units.get(raw.quantity) or raw.format_unit:
        return (
            None if is_arbitrary(text) and not _scale_free(raw) else parse_unit(raw.quantity, text)
        )
    return find_unit(raw.quantity, raw.header_unit)


def determine_unit(source: Source, raw: RawSamples, acc: Stream | None = None) -> Unit:
    quantity, spec = raw.quantity, QUANTITY_SPECS[raw.quantity]
    source.used_options.add(f"units.{quantity}")
    stated = stated_unit(source, raw)
    if len(spec.units) == 1 and not spec.typical:  # nothing to choose, and nothing to check
        return stated if stated and stated != ARBITRARY else Unit("", 1.0)
    if stated == ARBITRARY:
        return stated
    with np.errstate(all="ignore"):
        evidence = examine(raw, stated, acc)
    if stated is None:
        return _infer(source, raw, evidence)
    if not evidence.contradicts:
        return stated

    given = quantity in source.options.units
    stated_by = "the given unit" if given else "the format" if raw.format_unit else "the header"
    conflict = f"{stated_by} says that {quantity} is in {stated.name}, but {evidence.observed}"
    if evidence.unit and evidence.certain and not given:
        source.warn(f"{conflict}. Read as {evidence.unit.name}.")
        return evidence.unit
    remedy = _ask_for_unit(raw, evidence)
    if (
        evidence.impossible
        and given
        and evidence.unit
        and (evidence.certain or evidence.unit.counts)
    ):
        raise ImpossibleOption(f"{conflict}, which fits {evidence.unit.name}. {remedy}")
    if evidence.impossible and not given and quantity in ("acc", "gravity", "gyro"):
        raise UnreadableSensor(f"{conflict}. {remedy}")
    advice = f"Is that wrong? {remedy}" if evidence.unit else "Check the unit and the sensor."
    source.warn(f"{conflict}. Kept as {stated.name}. {advice}")
    return stated


def _infer(source: Source, raw: RawSamples, evidence: Evidence) -> Unit:
    quantity, written = raw.quantity, raw.header_unit or raw.format_unit
    foreign = is_arbitrary(written) or (not _scale_free(raw) and find_unit("eeg", written))
    if evidence.unit and evidence.certain and not foreign:
        source.warn(
            f"{quantity} has no stated unit. Read as {evidence.unit.name}: {evidence.observed}."
        )
        return evidence.unit
    if _scale_free(raw) and not written:
        source.warn(
            f"{quantity} has no stated unit, and is stored in arbitrary units. Do you know it? "
            f"{_ask_for_unit(raw, evidence)}"
        )
        return ARBITRARY
    in_header = f" (the header has {quoted(written)})" if written else ""
    raise UnreadableSensor(
        f"the unit of {quantity} is not known{in_header}, and the values do not show it: "
        f"{evidence.observed}. {_ask_for_unit(raw, evidence)}"
    )


def _scale_free(raw: RawSamples) -> bool:
    return QUANTITY_SPECS[raw.quantity].scale_free


def _ask_for_unit(raw: RawSamples, evidence: Evidence) -> str:
    spec = QUANTITY_SPECS[raw.quantity]
    if evidence.unit:
        return unit_hint(raw.quantity, evidence.unit.name)
    if spec.example_counts and whole_numbers(np.nan_to_num(raw.values[:1000])):
        remedy = unit_hint(raw.quantity, spec.example_counts)
        return (
            f"{remedy} The number is the counts per unit at the range that the sensor was set to."
        )
    example = spec.unit if raw.quantity == "user_acc" else spec.example_unit or spec.unit
    if raw.quantity == "gyro" and not (np.abs(raw.values[:100_000]) > 3).any():
        example = spec.unit  # hardly any movement at all, in degrees
    others = [name for name in spec.units if name != example]
    remedy = unit_hint(raw.quantity, example)
    return f"{remedy} Or whichever is true of: {', '.join(others)}." if others else remedy


def _warn_of_outliers(source: Source, raw: RawSamples, values: NDArray[Any]) -> None:
    """Warn of implausible stretches, which the typical values that set the unit do not show."""
    if limit := QUANTITY_SPECS[raw.quantity].max_value:
        peaks = np.fmax(np.fmax.reduce(values, axis=0), -np.fmin.reduce(values, axis=0))
        if (peaks > limit).any():
            at_s = raw.times_s[(np.abs(values) > limit).any(axis=1).argmax()]
            source.warn(
                f"{raw.quantity} reaches {np.nanmax(peaks):.4g} in standard units, first at "
                f"{at_s:.2f} s, which no wearable measures. The values were kept; check them."
            )
    spec = QUANTITY_SPECS[raw.quantity]
    if spec.typical and not spec.channels and not spec.scale_free:
        low, high = spec.typical
        odd = ((values < (0 if low > 0 else low)) | (values > high)).any(axis=1)
        if 0 < odd.mean() < 0.5:
            source.warn(
                f"{raw.quantity} is unlikely in {odd.sum():,} rows, first at "
                f"{raw.times_s[odd.argmax()]:.2f} s: {values[odd.argmax(), 0]:.4g}. They were "
                "kept. If such values mean no reading, empty their cells."
            )
    if raw.quantity == "acc" and len(lengths := mean_lengths(values, raw.times_s)) >= 5:
        ratios = lengths / max(1e-9, np.median(lengths))
        if (share := np.mean((ratios < 1 / 3) | (ratios > 3))) > 0.05:
            source.warn(
                f"for {share:.0%} of the time, gravity is over three times weaker or stronger "
                "than in the rest. The unit may change within the file, or the sensor may stall."
            )
