"""Gives a recording's spans their common labels."""

import json
from collections.abc import Mapping
from dataclasses import replace

from ingest.common_labels.vocabulary import Vocabulary, built_in_vocabulary, lineage
from ingest.recording import Recording
from ingest.study.labels.spelling import label_key

PARENTS_ATTRIBUTE = "label_parents"


def with_common_labels(
    recording: Recording,
    confirmed: Mapping[str, str] | None = None,
    vocabulary: Vocabulary | None = None,
) -> Recording:
    """Set each span's common label: the confirmed one, or else the one that its label names."""
    vocabulary = vocabulary or built_in_vocabulary()
    chosen = {label_key(own): common for own, common in (confirmed or {}).items()}
    common = {
        label: chosen.get(label_key(label), vocabulary.find(label))
        for label in {span.label for span in recording.spans}
    }
    used = {name for each in common.values() for name in lineage(each, vocabulary.parents)}
    parents = {name: vocabulary.parents.get(name, "") for name in sorted(used)}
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
