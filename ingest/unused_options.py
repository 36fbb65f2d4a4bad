"""Refuses an option that the file's reader could not use, since ignoring it would mislead."""

from ingest.errors import InputError
from ingest.reader_interface import Source

_FLAGS = {
    "columns": "--columns",
    "rate_hz": "--rate",
    "encoding": "--encoding",
    "decimal": "--decimal",
}


def check_options_used(source: Source, format_name: str) -> None:
    options, used = source.options, source.used_options
    given = [name for name in _FLAGS if getattr(options, name) and name not in used]
    if source.shared_options:
        # These change no sample here, and the entry's other files may need them.
        faults = [
            f"{name} cannot be applied to this format ({format_name}). Remove it, or give such "
            "files their own [[files]] entry in study.toml."
            for name in given
            if name in ("columns", "rate_hz")
        ]
    else:
        faults = [
            f"{_FLAGS[name]} cannot be applied to this format ({format_name}). Leave it out."
            for name in given
        ] + [
            f"a unit is given for {quantity}, but no column of numbers is read as {quantity}. "
            f"Leave out --unit {quantity}, or name its columns with --columns."
            for quantity in unused_units(source)
        ]
    if faults:
        raise InputError(*faults)


def unused_units(source: Source) -> list[str]:
    return [name for name in source.options.units if f"units.{name}" not in source.used_options]
