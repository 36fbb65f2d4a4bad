"""Checks the free text of reports, claims and moderators' answers."""

from ingest.problems import InputError

MAX_TEXT_LENGTH = 2000


def checked_text(text: str, what: str, longest: int = MAX_TEXT_LENGTH) -> str:
    if not 0 < len(text.strip()) <= longest:
        raise InputError(f"Give {what}, in up to {longest:,} characters.")
    return text.strip()
