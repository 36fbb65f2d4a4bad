"""Gives a recording's spans their common labels."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ingest.common_labels.vocabulary import Vocabulary, built_in_vocabulary, lineage
from ingest.recording import Recording
from ingest.study.labels.spelling import label_key

PARENTS_ATTRIBUTE = "label_parents"


def map_labels(
    labels: Iterable[str], confirmed: Mapping[str, str], vocabulary: Vocabulary
) -> dict[str, str]:
    """Return each label's common label, which is blank if it has none."""
    # A name that this vocabulary lacks is kept, since a server's moderators may have added it.
    chosen = {label_key(own): vocabulary.find(name) or name for own, name in confirmed.items()}
    return {label: chosen.get(label_key(label), vocabulary.find(label)) for label in labels}


def parents_of(common: Iterable[str], vocabulary: Vocabulary) -> dict[str, str]:
    """Return the parent of each of these common labels, and of theirs."""
    used = {name for each in common for name in lineage(each, vocabulary.parents)}
    return {name: vocabulary.parents.get(name, "") for name in sorted(used)}


def with_common_labels(
    recording: Recording,
    confirmed: Mapping[str, str] | None = None,
    vocabulary: Vocabulary | None = None,
) -> Recording:
    """Set each span's common label: the confirmed one, or else the one that its label names."""
    vocabulary = vocabulary or built_in_vocabulary()
    common = map_labels({span.label for span in recording.spans}, confirmed or {}, vocabulary)
    parents = parents_of(common.values(), vocabulary)
    return replace(
        recording,
        spans=tuple(replace(span, common=common[span.label]) for span in recording.spans),
        attributes={**recording.attributes, PARENTS_ATTRIBUTE: json.dumps(parents)},
    )


def ensure_common_labels(recording: Recording) -> Recording:
    """Give the built-in common labels to a recording that has not been given any."""
    return recording if PARENTS_ATTRIBUTE in recording.attributes else with_common_labels(recording)


def label_parents(recording: Recording) -> dict[str, str]:
    """Return the parent of each of the recording's common labels, and of theirs."""
    return dict(json.loads(recording.attributes.get(PARENTS_ATTRIBUTE, "{}")))
