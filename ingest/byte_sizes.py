"""Sizes in bytes, written for people to read."""


def format_size(size: int) -> str:
    """Format a size to three digits, in decimal units."""
    rounded = float(f"{size:.3g}")
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if rounded >= factor:
            return f"{rounded / factor:g} {unit}"
    return f"{size} bytes"
