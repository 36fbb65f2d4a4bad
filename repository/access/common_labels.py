"""Shows a contributor the common label of each of their study's labels, or a suggestion."""

from dataclasses import dataclass

from ingest.common_labels.suggestions import suggest
from repository.access.policy import Policy
from repository.access.study_contents import StudyContents


@dataclass(frozen=True)
class MappedLabel:
    text: str
    common: str  # in force. Blank if it has none
    confirmed: bool  # by the contributor, and not just found in the vocabulary
    suggested: str  # not in force
    goes_out: bool  # if not, neither does its common label


def mapped_labels(policy: Policy, contents: StudyContents) -> list[MappedLabel]:
    """List the labels, but none that holds a name or a date, since those never go out."""
    mapping, rows = policy.label_mapping, []
    for label in (label for label in contents.labels if not policy.identifier_in(label)):
        common, confirmed = mapping.common_label(label), mapping.confirmed(label) is not None
        suggested = "" if common or confirmed else suggest(label, mapping.vocabulary)
        rows.append(MappedLabel(label, common, confirmed, suggested, policy.releases_label(label)))
    return rows
