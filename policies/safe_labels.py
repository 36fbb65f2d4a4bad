"""Labels known not to be free text: the field's usual words for movements and body sounds.

These lists are not the vocabulary of common labels, and must not follow it. A word added here is
released from studies that were published while it was withheld.
"""

import re

_BODY_SOUNDS = frozenset(
    "s1 s2 systole diastole breathing inhale exhale step bout chewing swallowing doubletap".split()  # noqa: SIM905
)
_MOVEMENTS = frozenset(
    """
    still rest resting idle stay staying stationary sit sitting stand standing lie lying
    walk walking run running jog jogging jump jumping cycle cycling stairs upstairs downstairs
    stairsup stairsdown climbing pushup pushups squat squats situp situps lunge lunges plank
    nod nodding shake shaking headshake tilt turn turning left right up down tap swipe
    chew eat eating drink drinking swallow speak speaking talk talking
    """.split()  # noqa: SIM905
)
STANDARD_LABELS = _MOVEMENTS | _BODY_SOUNDS


def is_standard_label(label: str) -> bool:
    return _normalize(label) in STANDARD_LABELS


def is_body_sound(label: str) -> bool:
    return _normalize(label) in _BODY_SOUNDS


def _normalize(label: str) -> str:
    return re.sub(r"[ _-]", "", label.casefold())
