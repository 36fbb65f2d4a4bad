"""Picks the strictest of several versions' environment and consent."""

from collections.abc import Iterable

from ingest.study.manifest import Consent, Environment


def strictest_environment(environments: Iterable[str]) -> Environment:
    """Return the most private one. `Environment` lists them from the lab to the home."""
    return max(map(Environment, environments), key=list(Environment).index)


def strictest_consent(consents: Iterable[str]) -> Consent:
    return Consent.AGGREGATE if Consent.AGGREGATE in set(consents) else Consent.SHARE
