"""Detects a calendar date in free text. A year, a weekday or a time of day alone is not one."""

import re

from policies.attributes.names import plain_letters

_DAY, _MONTH, _YEAR = r"(0?[1-9]|[12]\d|3[01])", r"(0?[1-9]|1[0-2])", r"(19|20)\d\d"
_DD, _MM = r"(0[1-9]|[12]\d|3[01])", r"(0[1-9]|1[0-2])"
# English, German, French, Spanish, Italian and Dutch, without accents.
_MONTH_NAME = (
    r"(?<![a-z])(jan(uary?|uari|vier)?|feb(ruary?|ruari|rero|braio)?|mar(ch|z|zo|s)?|apr(ile?)?"
    r"|ma[iy]|ju[nl][eiy]?|aug(ust|ustus)?|sep(t|tember|tembre|tiembre)?|o[ck]t(ober|obre|ubre)?"
    r"|(nov|de[cz])(ember|embre)?|fevrier|avril|juin|juillet|aout|enero|abril|mayo|ju[nl]io|agosto"
    r"|noviembre|dicie?mbre|gennaio|maggio|giugno|luglio|settembre|ottobre|maerz|maart|mei)"
    r"(?![a-z])(?![\W_]*(in[\W_]*place|on[\W_]*(the[\W_]*)?spot))"
)
_START = r"(?<!\d)(?<!\d[.,])"
_NO_UNIT = (
    r"(?![.,]?\d)(?! ?(%|°|(k?hz|[kcm]?m|m?s|secs?|seconds?|mins?|minutes?|kg|db|bpm|spm|mph|kmh"
    r"|deg|degrees?|steps?|reps?|times|x|samples)(?![a-z])))"
)
_GAP, _SEP, _ORDINAL = r"[\W_]{0,3}", r"([-./_\\ ]|[.,] | [-/] )", r"(st|nd|rd|th|er)?"
_FORMS = (
    rf"(?<!\d){_YEAR}{_SEP}({_MONTH}{_SEP}{_DAY}|{_DAY}{_SEP}{_MONTH})(?!\d)",
    rf"(?<!\d)({_DAY}{_SEP}{_MONTH}|{_MONTH}{_SEP}{_DAY}){_SEP}{_YEAR}(?!\d)",
    rf"{_START}({_DAY}/{_MONTH}|{_MONTH}/{_DAY})/\d\d{_NO_UNIT}",
    rf"{_START}{_DAY}(\.{_MONTH}\.|-{_MONTH}-)\d\d{_NO_UNIT}",
    rf"{_START}{_MONTH}(\.{_DAY}\.|-{_DAY}-)\d\d{_NO_UNIT}",
    rf"{_START}({_DD}_{_MM}_\d\d|{_MM}_{_DD}_\d\d|\d\d[-./_]{_MM}[-./_]{_DD}){_NO_UNIT}",
    rf"{_START}({_YEAR}[-/_]{_MM}|{_MM}[-./]{_YEAR}|{_YEAR}-?w[0-5]\d){_NO_UNIT}",
    rf"{_START}{_DD}\.{_MM}\.(?!\d)",
    rf"\bon ({_DAY}/{_MONTH}|{_MONTH}/{_DAY}){_NO_UNIT}",
    rf"{_START}({_YEAR}{_MM}{_DD}|({_DD}{_MM}|{_MM}{_DD}){_YEAR})(\d\d){{0,3}}(\d{{3}})?(?!\d)",
    rf"{_START}([12]\d{_MM}{_DD}|{_DD}{_MM}[12]\d){_NO_UNIT}",
    # Unix time since 2001, in seconds down to nanoseconds.
    rf"{_START}((1\d|2[01])\d{{8}}(\d{{3}}){{0,3}}|1\.\d{{4,}}e\+?(0?9|12))(?!\d)",
    rf"{_START}{_DAY}{_ORDINAL}{_GAP}((of|de){_GAP})?{_MONTH_NAME}",
    rf"(?<!\d){_DAY}(st|nd|rd|th){_MONTH_NAME.removeprefix('(?<![a-z])')}",
    rf"{_MONTH_NAME}{_GAP}((the|of|de){_GAP})?({_DAY}|{_YEAR}|{_DD}{_YEAR}|'\d\d){_NO_UNIT}",
    rf"{_START}{_YEAR}{_GAP}{_MONTH_NAME}",
    r"\d ?[年년] ?\d\d? ?[月월]|\d ?[月월] ?\d",
)
_DATE = re.compile("|".join(_FORMS))


def has_date(text: str) -> bool:
    """Detect a day or a month, in digits or in words: 2019-09-14, 9/14/19, "September 14"."""
    return any(map(str.isdigit, text)) and bool(_DATE.search(plain_letters(text)))
