"""This server's vocabulary of common labels: the built-in one, and what moderators added."""

from ingest.common_labels.vocabulary import Entry, Vocabulary, built_in_vocabulary
from repository.studies.models import AddedLabel


def added_entries() -> dict[str, Entry]:
    return {
        row.name: Entry(row.name, row.parent, row.meaning, tuple(row.synonyms))
        for row in AddedLabel.objects.order_by("pk")
    }


def server_vocabulary() -> Vocabulary:
    added = added_entries().values()
    return built_in_vocabulary().extended(added) if added else built_in_vocabulary()
