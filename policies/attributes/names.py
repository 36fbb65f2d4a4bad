"""Finds participants' names in free text, however they are spelled.

Names and texts are both reduced to keys, without case, accents, separators or leading zeros. A text
mentions someone if it has one of their keys, so keys also work when only their hashes are kept.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping

from policies.attributes.values import is_missing
from policies.safe_labels import is_standard_label

_MAX_NAME_WORDS = 8
_MIN_ID_DIGITS = 5  # shorter numbers are counts and settings, unless they follow "participant"
_MIN_GLUED_LETTERS = 5  # "alicefell" names Alice, but "annotation" does not name Ann
_MAX_NAME_LETTERS = 30
_MIN_IDS_WITH_PREFIX = 3  # a word in this many numbered ids, as in "pilot07", is nobody's name

_PERSON_WORDS = frozenset(
    "participant subject subj sub patient person proband volunteer user wearer vp id".split()  # noqa: SIM905
)
_ORDINARY_WORDS = _PERSON_WORDS | frozenset(
    """
    session ses trial test pilot control group healthy young old male female child adult speaker
    study data record recording rec day take part head ear phone watch info mail unknown anonymous
    none yes no dr mr mrs ms prof van von der den de del la le da di the and of on in at to by or
    is it as km cm mm kg hz db
    """.split()  # noqa: SIM905
)
_HEART_WORDS = frozenset(
    """
    s to and heart sound sounds beat interval split loud soft onset peak start end murmur systole
    diastole normal
    """.split()  # noqa: SIM905
)
_NAME_TITLE = re.compile(
    r"name|mail|\b(initials|nom|prenom|nombre|apellidos?|nome|cognome|\w*naam|alias|pseudonym|login"
    r"|id)\b|^(who|person|participant|subject|patient|user|first|last)$"
)
_THING_TITLE = re.compile(
    r"device|file|folder|group|study|condition|task|activity|site|sensor|model|protocol|session"
    r"|trial|drug|medic|country|city|language|earbud|phone|dataset|cohort|label|exercise"
)
_EMAIL = re.compile(r"([^\s@<]{1,64})@[^\s@]+\.\w")
_UMLAUTS = str.maketrans(
    {"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "ø": "oe", "å": "aa"}
)
# Unicode does not split these into a letter and an accent.
_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "\u0131": "i", "æ": "ae", "œ": "oe", "þ": "th"}
    | dict.fromkeys("\u2010\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u2019\u02bc`", "'")
)

Named = tuple[str, Mapping[str, str]]  # a participant's id and their attributes


def name_keys(people: Iterable[Named], other_ids: Iterable[str] = ()) -> frozenset[str]:
    """Return the keys of these people's ids, and of the names and addresses in their attributes.

    `other_ids` add no keys. They show which words are only a prefix that many ids share.
    """
    people = list(people)
    ids = {tuple(_words(name)) for name in (*(name for name, _ in people), *other_ids)}
    numbered = Counter(w for words in ids if any(map(str.isdigit, words)) for w in set(words))
    prefixes = {word for word, count in numbered.items() if count >= _MIN_IDS_WITH_PREFIX}
    keys: set[str] = set()
    for name, attributes in people:
        keys.update(_keys_of(name, prefixes, shortest_part=3))
        for title, value in attributes.items():
            for found in _names_in_cell(title, value):
                keys.update(_keys_of(found, prefixes, shortest_part=2))
    return frozenset(keys)


def text_keys(text: str) -> set[str]:
    """Return the key of every name that the text could be mentioning."""
    keys: set[str] = set()
    for words in _spellings(text):
        for start, word in enumerate(words):
            for end in range(start + 1, min(start + _MAX_NAME_WORDS, len(words)) + 1):
                keys.add(_join(words[start:end]))
            if start and words[start - 1] in _PERSON_WORDS:
                keys.add(f"#{word}")
            keys.update(_inside(word))
        if all(word in _HEART_WORDS or word in ("1", "2", "3", "4") for word in words):
            keys -= {"s1", "s2", "s3", "s4"}
    return keys


def plain_letters(text: str) -> str:
    """Return the text in lower case and without accents, with CamelCase split into words."""
    marks = ("Mn", "Cf")  # accents, and characters without width
    bare = (c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in marks)
    letters = unicodedata.normalize("NFC", "".join(bare))
    spaced = (
        f" {c}" if c.isupper() and (a.islower() or (a.isupper() and b.islower())) else c
        for a, c, b in zip(f" {letters}", letters, f"{letters[1:]} ", strict=False)
    )
    return "".join(spaced).casefold().translate(_LETTERS)


def _names_in_cell(title: str, value: str) -> list[str]:
    if "@" in value and (addresses := _EMAIL.findall(value)):
        return addresses
    title = " ".join(_words(title))
    named = _NAME_TITLE.search(title) and not _THING_TITLE.search(title)
    return [value] if named and not is_missing(value) else []


def _keys_of(name: str, prefixes: Collection[str], shortest_part: int) -> Iterator[str]:
    for words in _spellings(name):
        if _is_distinctive(whole := _join(words)) or whole in ("s1", "s2"):
            yield whole
        for word in words:
            long_enough = len(word) >= (2 if _is_unspaced(word) else shortest_part)
            if long_enough and word not in prefixes and _is_distinctive(word):
                yield word
        if len(words) == 1 or (len(words) == 2 and (words[1].isdigit() or len(words[1]) == 1)):
            yield f"#{words[-1]}"  # "participant 3" is P03


def _is_distinctive(key: str) -> bool:
    if key.replace(".", "").isdigit():
        return len(key) >= _MIN_ID_DIGITS
    return len(key) > 1 and key not in _ORDINARY_WORDS and not is_standard_label(key)


def _inside(word: str) -> Iterator[str]:
    """Yield the names that a word could hold: with a possessive s, or glued to another word."""
    if _is_unspaced(word):
        yield from (word[at : at + size] for size in range(2, 7) for at in range(len(word)))
    elif not word.isdigit():
        if len(word) > 3:
            yield word.removesuffix("s")
        for size in range(_MIN_GLUED_LETTERS, min(len(word) - 3, _MAX_NAME_LETTERS) + 1):
            yield from (word[:size], word[-size:])


def _is_unspaced(word: str) -> bool:
    return unicodedata.east_asian_width(word[0]) == "W"


def _spellings(text: str) -> list[list[str]]:
    """Return the text's words, and again with ü as ue and with its capitals ignored."""
    forms = {text, unicodedata.normalize("NFC", text).translate(_UMLAUTS), text.lower()}
    return [_words(form) for form in forms]


def _words(text: str) -> list[str]:
    words = re.findall(r"\d+|[^\W\d_]+", re.sub(r"'s\b", "", plain_letters(text)))
    return [word.lstrip("0") or "0" for word in words]


def _join(words: list[str]) -> str:
    """Join words, keeping two numbers apart so that "P1 2" is not P12."""
    return re.sub(r"(?<=\d) (?=\d)", ".", " ".join(words)).replace(" ", "")
