"""Splits the names of files and folders into words, and says what each word can stand for."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from pathlib import PurePosixPath


class Meaning(Enum):
    DATE = auto()
    SENSOR = auto()  # also a device or a place on the body: what tells files of one episode apart
    SIDE = auto()
    OTHER = auto()


@dataclass(frozen=True)
class Word:
    text: str
    start: int
    end: int
    meaning: Meaning


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile("|".join(words.split()), re.IGNORECASE)


_PERSON_WORD = "participant|subject|subj|sub|patient|person|proband|volunteer|user|vp|pp|pt|id|p|s"
NUMBERED_PERSON = re.compile(
    rf"(?:{_PERSON_WORD})[-_ ]?\d{{1,6}}[a-z]?|sub-[a-z0-9]+", re.IGNORECASE
)
MAIN_SENSOR = _any_of(
    r"""acc accel acce?ler\w* gyr gyro\w* imu\d* inertial ppg bvp photopleth\w* ecg ekg eeg emg
    audio mic microphone headphone"""
)
_SENSOR = _any_of(
    rf"""{MAIN_SENSOR.pattern} \w*acceler\w* \w*gyrosc\w* \w*magnetom\w* \w*inertial\w* accl? mag
    magn magnet\w* baro\w* pressure location gps gravity orientation quat quaternions? euler\w*
    compass hr heartrate hrv ibi rr ppi eda gsr temp temperature thermometer spo2 resp respiration
    humidity proximity pedometer battery rssi sensors? eog co2 (?:acc|gyro?|mag|mic|ppg)[xyzlr\d]
    e4 empatica polar h7 h10 oh1 verity movesense metawear metamotion\w* xsens shimmer\d? esense
    openearable airpods cosinuss muse phyphox earbuds? earable (?:smart|i)?phone (?:smart)?watch
    (?:mpu|bm[iexap]|icm|lsm|lis|adxl|bno|ads|max|mlx|sht)\d[\da-z]{{2,6}}
    wrist chest ankle hip waist [lr]?(?:femur|tibia|thigh|shank) pelvis sternum \d+(?:\.\d+)?hz
    (?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{{8,16}} (?:[0-9a-f]{{2}}[:-]){{5}}[0-9a-f]{{2}}"""
)
# These are part of a sensor's name only next to one, as in "Linear Accelerometer".
_QUALIFIER = _any_of(
    r"""linear total user raw (?:un)?calibrated optical skin field rate sense dot bone ear inner
    outer data [xyz] \d+\.\d+\.\d+"""
)
_SIDE = _any_of("left right l r")
_SIDED_MOVE = _any_of(
    r"turn\w* look\w* tilt\w* roll\w* slip swipe lean\w* yaw nod chew\w* head side"
)
ACTIVITY = _any_of(
    r"""walk\w* run(?:ning)? jog\w* sit(?:ting)? stand\w* stay\w* still idle rest(?:ing)? lie lying
    (?:up|down)?stairs? cycl\w* bik(?:e|ing) sleep\w* eat\w* drink\w* chew\w* swallow\w* speak\w*
    talk\w* read(?:ing)? typing nod\w* shak(?:e|ing) yawn\w* cough\w* breath\w* smil\w* jump\w*
    squats? push-?ups? lunges? bench row(?:ing)? turn\w* look\w* tilt\w* swipe tap fall(?:ing)?
    driv(?:e|ing) danc\w* baseline exercise"""
)
_OCCASION = _any_of(
    r"""days? sess?(?:ion)?s? trials? takes? rec(?:ord(?:ing)?)?s? weeks? tests? train(?:ing)? val
    validation visit night part rep set block task exp(?:eriment)? cond(?:ition)? group lab study
    data(?:sets?)? raw processed clean(?:ed)? filtered original transformed results? output export
    logs? samples? files? calib(?:ration)? ref(?:erence)? pilot backup old new misc demo examples?
    pre post before after morning evening indoors? outdoors? slow fast normal csv wav measurement
    (?:mon|tues|wednes|thurs|fri|satur|sun)day v ch seg(?:ment)? device"""
)
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_DAY = (
    r"(?:19|20)\d\d[-_.]?(?:0[1-9]|1[0-2])[-_.]?[0-3]\d|[0-3]?\d[-_.][0-3]?\d[-_.](?:19|20)\d\d"
    r"|[0-3]\d[01]\d20[12]\d|[0-3]\d[-.][0-3]\d[-.]\d\d|[12]\d(?:0[1-9]|1[0-2])[0-3]\d"
    rf"|\d\d?[-_ ]?(?:{_MONTH})(?![-_ ]?\d)|(?:\d{{1,4}}[-_ ]?)?(?:{_MONTH})[-_ ]?\d{{1,4}}"
    r"|20[12]\d(?:[-_][01]\d)?"
)
_TIME = r"[T_ -]{0,3}[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d(?:\.\d+)?)?Z?"
_END = r"(?![^\W_])"
_WORD = re.compile(
    rf"(?P<date>(?:{_DAY})(?:{_TIME})?{_END}|1[3-9]\d{{8}}(?:\d{{3}})*{_END})"
    rf"|(?P<sensor>(?:openearable|esense)-[0-9a-f]{{4}}|heart[ _-]rate|light(?=_|$)){_END}"
    rf"|(?:[0-9a-f]{{2}}[:-]){{5}}[0-9a-f]{{2}}{_END}|\d+\.\d+(?:hz|\.\d+){_END}"
    rf"|(?:(?:{_PERSON_WORD})[-_ ]\d{{1,6}}|sub-[a-z0-9]+){_END}(?![-.]\d\d[-.])|[^\W_]+",
    re.IGNORECASE,
)


def split_path(path: str) -> tuple[list[str], str]:
    """Return the folders and the stem, and the suffix."""
    *folders, name = path.split("/")
    plain = name[:-3] if name.casefold().endswith(".gz") else name
    stem = PurePosixPath(plain).stem
    return [*folders, stem], name[len(stem) :]


@lru_cache(maxsize=1 << 16)
def words_of(name: str) -> tuple[Word, ...]:
    found = list(_WORD.finditer(name))
    meanings = [_meaning(each) for each in found]
    for at, each in enumerate(found):
        before = found[at - 1] if at else None
        if before and meanings[at] is Meaning.SIDE and _SIDED_MOVE.fullmatch(before[0]):
            meanings[at] = Meaning.OTHER
        # Sensors that start together write their files some milliseconds apart.
        if before and len(before["date"] or "") >= 15 and re.fullmatch(r"\d{3}", each[0]):
            meanings[at] = Meaning.SENSOR
    for order, step in ((range(1, len(found)), -1), (range(len(found) - 2, -1, -1), 1)):
        for at in order:
            if meanings[at + step] is Meaning.SENSOR and _QUALIFIER.fullmatch(found[at][0]):
                meanings[at] = Meaning.SENSOR
    return tuple(Word(m[0], *m.span(), own) for m, own in zip(found, meanings, strict=True))


def _meaning(found: re.Match[str]) -> Meaning:
    if found["date"]:
        return Meaning.DATE
    if found["sensor"] or _SENSOR.fullmatch(found[0]):
        return Meaning.SENSOR
    return Meaning.SIDE if _SIDE.fullmatch(found[0]) else Meaning.OTHER


def has_word(name: str, kind: re.Pattern[str]) -> bool:
    return any(kind.fullmatch(word.text) for word in words_of(name))


def has_meaning(name: str, *meanings: Meaning) -> bool:
    return any(word.meaning in meanings for word in words_of(name))


@lru_cache(maxsize=1 << 16)
def could_be_person(name: str) -> bool:
    """Rule out dates, sensors, sides, activities and words such as `session2`."""
    bare = [word.text.rstrip("0123456789") for word in words_of(name)]
    known = (ACTIVITY, _OCCASION, _SENSOR)
    return (
        bool(bare)
        and not has_meaning(name, Meaning.DATE, Meaning.SENSOR)
        and not re.search(r"(?<![a-z])(left|right)(?![a-z])|20\d\d-?[01]\d-?[0-3]\d", name.lower())
        and not any(kind.fullmatch(word) for word in bare for kind in known)
    )


def is_occasion(name: str) -> bool:
    """Tell whether a name such as `session` or `raw data` says nothing of what was done."""
    return all(_OCCASION.fullmatch(word.text) for word in words_of(name))
