"""Searches the catalogue."""

from itertools import count
from typing import Any

from collectors.connection import Connection


def search_studies(connection: Connection, words: str = "") -> list[dict[str, Any]]:
    """Each matching study, as the API's `Study` schema describes it."""
    studies: list[dict[str, Any]] = []
    for number in count(1):
        page = connection.json("GET", "studies/", params={"q": words, "page": number})
        studies += page["results"]
        if not page["next"]:
            break
    return studies
