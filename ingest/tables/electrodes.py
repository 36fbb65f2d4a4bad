"""The names of EEG electrodes, on the scalp and in or around the ear, and of ECG leads."""

import re
from collections.abc import Collection, Sequence

_SCALP = r"(?:fp|af|fc|ft|cp|tp|po|[fctpo])(?:z|10|[1-9])|[am][12]|[in]z"
_AROUND_EAR = r"[lr](?:10|0?[1-9])[ab]?"  # cEEGrid
_IN_EAR = r"e[lr][a-lt][12]?"  # ear, side, and a letter for the place in the earpiece
_SITE = f"{_SCALP}|{_AROUND_EAR}|{_IN_EAR}"
_MONTAGE = re.compile(f"(?P<site>{_SITE})(?:(?P<reference>{_SITE})|ref|le|avg)?")
# Unlike `A1` or `T3`, these name nothing else.
_DISTINCTIVE = re.compile(r"(Fp|AF|FC|FT|CP|TP|PO)(z|\d+)|[FCPO]z|.+-.+")


def electrode_name(words: Sequence[str]) -> str:
    """Spell the electrode, or pair of electrodes, that the words name. Otherwise return ""."""
    found = _MONTAGE.fullmatch("".join(words))
    return "-".join(_spell(site) for site in found.groups() if site) if found else ""


def look_like_eeg(names: Collection[str]) -> bool:
    """Return whether these electrode names, with nothing else to go by, can only be electrodes."""
    prefixes = {re.sub(r"\d.*", "", name) for name in names}
    scalp = prefixes & set("FCTPO")
    return (
        any(map(_DISTINCTIVE.fullmatch, names))
        or (len(scalp) >= 2 and any(name[1:] in "34" for name in names) and len(names) >= 3)
        or sum(prefix.startswith(("EL", "ER")) for prefix in prefixes) >= 2
        or (prefixes >= {"L", "R"} and len(names) >= 14)
    )


def is_ecg_lead(words: Sequence[str]) -> bool:
    return (
        re.fullmatch(r"(ml)?i{1,3}|av[rlf]|v[1-6]|(ll|la|ra|rl|vx){2}(\d\dbit)?", "".join(words))
        is not None
    )


def _spell(site: str) -> str:
    return re.sub(r"Z$|(?<=^F)P|(?<=\d)[AB]$", lambda part: part[0].lower(), site.upper())
