"""Labels that are no free text: the field's plain words for movements and body sounds."""

import re

_PLAIN = frozenset(
    """
    still rest resting idle stay staying stationary sit sitting stand standing lie lying
    walk walking run running jog jogging jump jumping cycle cycling stairs upstairs downstairs
    stairsup stairsdown climbing pushup pushups squat squats situp situps lunge lunges plank
    nod nodding shake shaking headshake tilt turn turning left right up down tap doubletap swipe
    chew chewing eat eating drink drinking swallow swallowing speak speaking talk talking
    breathing inhale exhale s1 s2 systole diastole step bout
    """.split()  # noqa: SIM905
)


def is_plain(label: str) -> bool:
    return re.sub(r"[ _-]", "", label.casefold()) in _PLAIN
