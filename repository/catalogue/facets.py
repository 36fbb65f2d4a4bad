"""Builds the search index: each study's public facts, recomputed when their sources change."""

import bisect
import json
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from uuid import UUID

from django.conf import settings
from django.db import transaction

from ingest.study.manifest import Consent
from policies.access_levels import ACCOUNT_TIERS, PARTICIPANTS, Level, Tier
from policies.rules import default_rules_version
from policies.safe_labels import is_standard_label
from repository.access.gateway import Access, with_terms
from repository.access.label_mapping import LabelMapping
from repository.access.policy import Policy
from repository.catalogue.models import Facet
from repository.studies.models import Episode, Study
from repository.studies.services import published_versions
from repository.studies.vocabulary import server_vocabulary
from repository.vault.keys import Damaged, keyed_hash

LENGTH_BANDS = ("under 1 min", "1 to 10 min", "10 to 60 min", "over 1 h")
_BAND_EDGES_S = (60, 600, 3600)
_MIN_PEOPLE_FOR_TEXT = 3
MAX_LABELS = 50
_VERSION_FACET = "made under"
_RATE_FACET = "rate"  # a kind and its rate in Hz, as in "acc 50"
UNCALIBRATED_FACET = "uncalibrated"
COMMON_FACET = "common label"  # with all that each is a kind of
LABEL_OPTION_FACET = "label option"  # those, and the listed labels that are not in the vocabulary
QUERYABLE_FACET = "queryable label"  # the common labels of what the contributor confirmed


@dataclass(frozen=True)
class PublicContents:
    labels: tuple[str, ...]
    length: str  # of the median episode. Blank if nobody consented to sharing
    uncalibrated: tuple[str, ...] = ()  # the kinds of which a shared stream is in arbitrary units
    common_labels: tuple[str, ...] = ()
    queryable_labels: tuple[str, ...] = ()
    rates_hz: tuple[tuple[str, float], ...] = ()  # each kind's median, among shared episodes


def public_contents(policy: Policy) -> PublicContents:
    """Return the labels and the typical episode length that the catalogue may show.

    Aggregate-only participants add only labels that the contributor confirmed. Free text is listed
    only if several people have it, since it then describes the protocol and not a person.
    """
    study, confirmed = policy.study, policy.choices.labels is not None
    holders, lengths_s, uncalibrated = defaultdict(set), [], set[str]()
    rates_hz = defaultdict(list)
    visitor = Access.of_tier(policy, Tier.VISITOR)
    for episode in with_terms(Episode.objects.filter(participant__study=study)).iterator(500):
        if not (access := visitor.for_episode(episode)):
            continue
        shares = access.facts.consent is Consent.SHARE
        if (shares or confirmed) and (summary := episode.summary):
            lengths_s += [summary.duration_s] * shares
            uncalibrated.update(
                s.kind.value for s in summary.streams if shares and not s.calibrated
            )
            for stream in summary.streams if shares else ():
                rates_hz[stream.kind.value].append(stream.rate_hz)
            for label in filter(access.policy.releases_label, summary.labels):
                holders[label.casefold()].add(episode.participant_id)
    listed = {
        k for k, who in holders.items() if is_standard_label(k) or len(who) >= _MIN_PEOPLE_FOR_TEXT
    }
    mapping = policy.label_mapping
    queryable = {name for label in holders if confirmed for name in mapping.lineage(label)}
    band = (
        lengths_s and LENGTH_BANDS[bisect.bisect_left(_BAND_EDGES_S, statistics.median(lengths_s))]
    )
    return PublicContents(
        tuple(label[:200] for label in sorted(listed)[:MAX_LABELS]),
        band or "",
        tuple(sorted(uncalibrated)),
        tuple(sorted(_public_common_labels(mapping, holders, listed))),
        tuple(sorted(queryable)),
        tuple((kind, float(f"{statistics.median(own):.2g}")) for kind, own in rates_hz.items()),
    )


def public_rates(study: Study) -> dict[str, float]:
    """Return each kind's rate in Hz, as far as the episodes of those who share data show it."""
    facts = study.facets.filter(name=_RATE_FACET).values_list("value", flat=True)
    return {kind: float(rate_hz) for kind, rate_hz in map(str.split, facts)}


def _public_common_labels(
    mapping: LabelMapping, holders: Mapping[str, set[UUID]], listed: set[str]
) -> set[str]:
    """Choose the common labels to show, by the same test as a study's own.

    A rare label that is not listed counts as a plain word only if the contributor mapped it to
    one. Otherwise a moderator could test for any text by making it a synonym.
    """
    shown, people = set(), defaultdict[str, set[UUID]](set)
    for label, who in holders.items():
        names = mapping.lineage(label)
        if label in listed or is_standard_label(mapping.confirmed(label) or ""):
            shown.update(names)
        for name in names if mapping.confirmed(label) else ():
            people[name] |= who
    return shown | {name for name, who in people.items() if len(who) >= _MIN_PEOPLE_FOR_TEXT}


@transaction.atomic
def index_study(study: Study) -> None:
    """Rebuild a study's facets, unless it is a draft."""
    # Take-downs and embargoes are applied when the catalogue is read.
    study = Study.objects.select_for_update(no_key=True).get(pk=study.pk)
    if study.published_at:
        study.facets.all().delete()
        study.taken_down_at = None
        facts = dict.fromkeys((name, value[:200]) for name, value in _facts(study) if value)
        Facet.objects.bulk_create(Facet(study=study, name=n, value=v) for n, v in facts)


def index_versions(study: Study) -> None:
    """Rebuild the facets of every version, whose terms are shared. The caller has locked them."""
    for version in published_versions(study):
        index_study(version)


def reindex_stale_studies() -> None:
    """Reindex the studies whose access may have changed with an upgrade or new settings."""
    current = Facet.objects.filter(name=_VERSION_FACET, value=_index_version()).values("study")
    for study in Study.objects.filter(published_at__isnull=False).exclude(pk__in=current):
        with suppress(Damaged):  # `verify` reports it, and the other studies must still be served
            index_study(study)


def _index_version() -> str:
    vocabulary = server_vocabulary()
    labels = json.dumps([vocabulary.names, vocabulary.parents], sort_keys=True)
    return keyed_hash(f"4 {default_rules_version()} {sorted(settings.COUNTRIES)} {labels}")


def _facts(study: Study) -> Iterator[tuple[str, str]]:
    version = _index_version()  # first, so that a vocabulary that changes meanwhile leaves it stale
    policy = Policy.of(study).ignoring_embargo()
    contents = public_contents(policy)
    yield from (("sensor", str(kind)) for kind in study.sensors)
    yield from ((UNCALIBRATED_FACET, kind) for kind in contents.uncalibrated)
    yield from ((_RATE_FACET, f"{kind} {hz}") for kind, hz in contents.rates_hz if hz > 0)
    yield from (("label", label) for label in contents.labels)
    yield from ((COMMON_FACET, name) for name in contents.common_labels)
    yield from ((QUERYABLE_FACET, name) for name in contents.queryable_labels)
    others = (each for each in contents.labels if not policy.label_mapping.vocabulary.find(each))
    yield from ((LABEL_OPTION_FACET, label) for label in (*contents.common_labels, *others))
    yield from (("author", author) for author in study.authors)
    yield from {
        "device": study.device,
        "placement": "-".join(study.placement.casefold().split()),
        "environment": study.environment,
        "length": contents.length,
        "license": study.license,
        _VERSION_FACET: version,
    }.items()
    for tier in ACCOUNT_TIERS:
        access = Access.of_tier(policy, tier)
        levels = (access.range(each)[1].level for each in policy.data_types if each != PARTICIPANTS)
        highest = max(levels, default=Level.NONE)
        yield from ((str(tier), str(level)) for level in Level if Level.NONE < level <= highest)
