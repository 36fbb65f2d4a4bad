"""Detects the labels, and the columns of a participants table, that could identify someone."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable

from policies import safe_labels
from policies.attributes.dates import has_date
from policies.attributes.values import is_missing, parse_number

_IDENTIFIER_WORDS = frozenset(
    """
    initials nom prenom nombre apellido apellidos naam alias pseudonym signature photo picture
    mail tel fax login url website ip imei serial uuid street postcode postal zip zipcode plz
    latitude longitude lat lon lng coordinates dob birthday birthdate geburtsdatum date datum
    timestamp id identifier ssn nhs mrn passport iban matriculation experimenter
    """.split()  # noqa: SIM905
)
# These name someone alone or beside "number", and not in "phone position" or "contact lenses".
_IDENTIFIER_TITLE = re.compile(
    r"(emergency)?(phone|mobile|cell|contact|handle|user|mac|gps|file|path|folder|insurance|account"
    r"|born)+(number|no|nr|details|info|person|on)?"
)
_CATEGORY_TITLE = re.compile(r"ethnic|race|country|nation|language|occupation|device|model|diagnos")
_MONTH = (
    r"(jan(uary?)?|feb(ruary?)?|m[aä]r(ch|z)?|apr(il)?|ma[iy]|ju[nl][eiy]?|aug(ust)?"
    r"|sep(t|tember)?|o[ck]t(ober)?|(nov|de[cz])(ember)?)"
)
_IDENTIFIER_PARTS = re.compile(r"name|email|address|adress|telefon|telephone|dateofbirth")
_IDENTIFIER_VALUES = {
    "an email address": r"\S@\S+\.\w",
    "a web address": r"://|\bwww\.",
    "a date": r"\d{1,4}[-./]\d\d?[-./]\d{2,4}|\d[月월] ?\d"
    rf"|(?<!\d)\d\d?(st|nd|rd|th|\.)?[- /]?{_MONTH}(?![a-z])|\b{_MONTH}\.?[- /]\d",
    "a person's title": r"\b(dr|mr|mrs|ms|prof)\.? \w",
    "a device's address": r"([0-9a-f]{2}[:-]){5}|\b(\d{1,3}\.){3}\d|[0-9a-f]{8}-[0-9a-f]{4}-",
    "a telephone or identity number": r"(?<![.,\d])(\d[ ()/-]{0,2}){6}\d",
    "a postcode": r"\b[a-z]{1,2}\d[a-z\d]? \d[a-z]{2}\b",
    "coordinates": r"\d\.\d{3,}\s*[,; ]\s*-?\d+\.\d{3,}",
}
_MAX_CATEGORY_SIZE = (40, 4)  # characters, words

_PLAIN_TITLE = re.compile(
    r"(age|sex|gender|height|weight|mass|bmi|handedness|(dominant ?)?(hand|ear)|glasses|group)"
    r"( (in )?(years|yrs|y|cm|m|in|kg|lbs?))?"
)
_PLAIN_VALUES = frozenset(
    """
    f m w d x female male woman man diverse non-binary nonbinary other
    l r left right both ambidextrous y n yes no true false a b c control
    """.split()  # noqa: SIM905
)


def find_identifier(title: str, values: Iterable[str], participants: Collection[str]) -> str:
    """Return why the column is a direct identifier, or "". One such cell is enough."""
    words = _words(title)
    joined = "".join(words)
    if (
        _IDENTIFIER_WORDS.intersection(words)
        or _IDENTIFIER_PARTS.search(joined)
        or _IDENTIFIER_TITLE.fullmatch(joined)
    ):
        return "its title is that of an identifier"
    texts = [value.strip() for value in values if not is_missing(value)]
    for what, pattern in _IDENTIFIER_VALUES.items():
        if any(re.search(pattern, text[:200], re.IGNORECASE) for text in texts):
            return f"it holds {what}"
    if any(len(t) > _MAX_CATEGORY_SIZE[0] or len(t.split()) > _MAX_CATEGORY_SIZE[1] for t in texts):
        return "it holds free text"
    names = {
        tuple(_words(name)) for name in participants if len(name) > 1 and parse_number(name) is None
    }
    if any(_mentions(_words(text), names) for text in [title, *texts]):
        return "it holds a participant's name"
    capitalized = [text for text in set(texts) if len(text.split()) > 1 and text.istitle()]
    if len(capitalized) > len(texts) / 2 and not _CATEGORY_TITLE.search(joined):
        return "it looks like people's names"
    return ""


def find_name_or_date(texts: Iterable[str], has_name: Callable[[str], bool]) -> str:
    """Return why one of these texts could identify someone, or ""."""
    free = [text for text in set(texts) if not safe_labels.is_standard_label(text)]
    checks = {"a participant's name": has_name, "a date": has_date}
    found = [what for what, check in checks.items() if any(map(check, free))]
    return f"it holds {' and '.join(found)}" if found else ""


def is_standard_attribute(title: str, values: Iterable[str]) -> bool:
    """Detect a usual attribute with usual values. With no free text, it needs no confirming."""

    def usual(value: str) -> bool:
        amount = parse_number(value)
        return value.strip().casefold() in _PLAIN_VALUES if amount is None else abs(amount) < 1000

    titled = _PLAIN_TITLE.fullmatch(re.sub(r"[ _()\[\]]+", " ", title.casefold()).strip())
    return bool(titled) and all(is_missing(value) or usual(value) for value in values)


def _words(text: str) -> list[str]:
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())


def _mentions(words: list[str], names: set[tuple[str, ...]]) -> bool:
    stretches = (words[a:b] for a in range(len(words)) for b in range(a + 1, len(words) + 1))
    return any(tuple(stretch) in names for stretch in stretches)
