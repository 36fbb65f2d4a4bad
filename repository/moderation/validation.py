"""Checks the free text of reports, claims and moderators' answers."""

from ingest.errors import InputError

MAX_TEXT_LENGTH = 2000


def checked_text(text: str, what: str, max_length: int = MAX_TEXT_LENGTH) -> str:
    if not 0 < len(text.strip()) <= max_length:
        raise InputError(f"Give {what}, in up to {max_length:,} characters.")
    return text.strip()
