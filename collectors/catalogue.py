"""Searches the catalogue."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

from collectors.connection import Connection, Rejected

FACETS = ("get", "sensor", "label", "device", "placement", "environment", "length", "license")


def search_studies(
    connection: Connection, words: str = "", facets: Mapping[str, Sequence[str]] | None = None
) -> list[dict[str, Any]]:
    """Return each matching study, as the API's `Study` schema describes it."""
    for name in (facets or {}).keys() - set(FACETS):
        raise Rejected(f"{name!r} is not a facet. Use: {', '.join(FACETS)}.")
    studies: list[dict[str, Any]] = []
    for number in count(1):
        page = connection.json(
            "GET", "studies/", params={**(facets or {}), "q": words, "page": number}
        )
        studies += page["results"]
        if not page["next"]:
            break
    return studies
