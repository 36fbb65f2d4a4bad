"""Checks and drafts `[labels]`, the table in study.toml that gives labels their common ones."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import tomli_w

from ingest.common_labels.suggestions import suggest_mapping, unknown_label
from ingest.common_labels.vocabulary import Vocabulary, built_in_vocabulary
from ingest.errors import InputError, Problem, quoted
from ingest.study.file_grouping import plan_study
from ingest.study.labels.spelling import label_key
from ingest.study.manifest import MANIFEST_NAME, parse_manifest


def unknown_targets(
    table: Mapping[str, str], vocabulary: Vocabulary, remark: str = ""
) -> Iterator[Problem]:
    """Report each entry whose common label the vocabulary lacks."""
    for own, name in table.items():
        if name and not vocabulary.find(name):
            message = f"[labels], {quoted(own)}: {unknown_label(name, vocabulary)} {remark}"
            yield Problem(message.strip(), MANIFEST_NAME)


def unused_entries(table: Mapping[str, str], labels: Iterable[str]) -> Iterator[Problem]:
    """Report each entry for a label that no recording has, which is likely a typo."""
    present = set(map(label_key, labels))
    for own in table:
        if label_key(own) not in present:
            message = f"[labels] has {quoted(own)}, but no recording does. Check its spelling."
            yield Problem(message, MANIFEST_NAME)


def table_lines(mapping: Mapping[str, str]) -> list[str]:
    return tomli_w.dumps({"labels": dict(mapping)}).splitlines()


def suggestions_comment(draft: str, paths: Collection[str]) -> str:
    """Suggest common labels for those in a draft's paths, as a comment, which confirms nothing."""
    try:
        plan = plan_study(parse_manifest(draft), paths)
    except InputError:  # `validate` reports it, and suggests once the draft is complete
        return ""
    labels = {episode.label for episode in plan.episodes}
    if not (suggested := suggest_mapping(labels, (), built_in_vocabulary())):
        return ""
    heading = "Suggested common labels. To confirm, remove the # before [labels] and each line."
    return "\n" + "".join(f"# {line}\n" for line in (heading, *table_lines(suggested)))
