"""Which labels a study may have, from its public facts alone. No refusal may depend on more."""

from collections.abc import Iterable

from ingest.common_labels.vocabulary import lookup_key
from policies.safe_labels import STANDARD_LABELS
from repository.access.gateway import Access
from repository.catalogue.facets import (
    COMMON_FACET,
    LABEL_OPTION_FACET,
    MAX_LABELS,
    QUERYABLE_FACET,
)
from repository.studies.models import Study


def labels_are_listed(access: Access) -> bool:
    """Tell whether the catalogue lists the labels: they are confirmed, or someone shares data."""
    return access.policy.choices.labels is not None or bool(_facets(access.study, "length"))


def listed_labels(study: Study) -> list[str]:
    """Return the common labels that a query can name, and the listed labels that have none."""
    return sorted(_facets(study, LABEL_OPTION_FACET, QUERYABLE_FACET))


def label_choices(access: Access) -> list[str]:
    """List the labels to choose from: the study's if they are public, or else the plain words."""
    if labels_are_listed(access):
        return listed_labels(access.study)
    return sorted(_possible_common_labels(access))


def may_have_common_label(access: Access, common: str) -> bool:
    if labels_are_listed(access):
        return common in _facets(access.study, COMMON_FACET, QUERYABLE_FACET)
    return common in _possible_common_labels(access)


def may_have_own_label(access: Access, label: str) -> bool:
    if not access.policy.releases_label(label):
        return False
    if access.policy.choices.labels is not None or not labels_are_listed(access):
        return True
    listed = _facets(access.study, "label")
    return label.casefold() in listed or len(listed) >= MAX_LABELS


def may_have_class(access: Access, name: str) -> bool:
    """Tell whether a model's class may occur. `windows()` ignores its case and spacing."""
    common = access.policy.label_mapping.vocabulary.find(name)
    spellings = {name, name.lower(), name.capitalize(), name.title()}
    return (
        bool(common and may_have_common_label(access, common))
        or any(may_have_own_label(access, each) for each in spellings)
        or lookup_key(name) in map(lookup_key, _facets(access.study, "label"))
    )


def may_be_scored_on(access: Access, name: str) -> bool:
    """Tell whether the requester's run may meet this class. A contributor's sees every label."""
    return access.sees_all or may_have_class(access, name)


def tested_classes(access: Access, classes: Iterable[str]) -> list[str]:
    """Name those of a model's classes that the study may have. Its others are never tested."""
    find = access.policy.label_mapping.vocabulary.find
    return sorted({find(name) or name for name in classes if may_have_class(access, name)})


def describe_labels(access: Access) -> str:
    if not labels_are_listed(access):
        return "Until its contributor confirms its labels, only plain words such as walking count."
    labels = listed_labels(access.study)
    return f"Its labels are: {', '.join(labels)}." if labels else "It lists no labels."


def _possible_common_labels(access: Access) -> set[str]:
    mapping = access.policy.label_mapping
    words = filter(access.policy.releases_label, (*STANDARD_LABELS, *mapping.stated))
    return {name for word in words for name in mapping.lineage(word)}


def _facets(study: Study, *names: str) -> set[str]:
    return set(study.facets.filter(name__in=names).values_list("value", flat=True))
