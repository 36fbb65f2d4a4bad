"""Tells a study's contributors, and nobody else, what today's reader would read differently."""

from collections import defaultdict
from dataclasses import dataclass

from django.db import transaction
from django.db.models import QuerySet
from django.urls import reverse

from ingest.reader_version import READER_VERSION
from ingest.recording_changes import Change
from repository.jobs.models import State
from repository.notices.services import notify_owners
from repository.studies.models import Episode, Study
from repository.studies.services import versions_of

REFUSED = "a file is now refused"
_MAX_DETAILS = 10
_MAX_MAILED = 12


@dataclass(frozen=True)
class ChangeRow:
    text: str  # with the number of episodes
    episodes: int
    details: tuple[str, ...]  # the first few column names, labels or error messages


@dataclass(frozen=True)
class ReaderChanges:
    reader_version: int
    unchecked_episodes: int
    changed_episodes: int
    changes: tuple[ChangeRow, ...]
    new_streams: tuple[str, ...]
    refused: bool


def uncompared_episodes() -> QuerySet[Episode]:
    """Return the episodes to read again. A draft that was edited is read by its next ingest."""
    return Episode.objects.filter(
        compared_version__lt=READER_VERSION,
        state=State.DONE,
        participant__study__stage=Study.Stage.PLANNED,
        participant__study__needs_upgrade=False,
    )


def reader_changes(study: Study) -> ReaderChanges:
    unchecked = uncompared_episodes().filter(participant__study=study).count()
    changed = Episode.objects.filter(participant__study=study, sealed_changes__isnull=False)
    compared = [episode.comparison for episode in changed.select_related("participant__key")]
    by_text: dict[str, list[Change]] = defaultdict(list)
    for change in (change for each in compared for change in each.changes):
        by_text[change.text].append(change)
    rows = sorted((_row(*each) for each in by_text.items()), key=lambda r: (-r.episodes, r.text))
    kinds = {kind for each in compared for kind in each.new_streams}
    return ReaderChanges(
        READER_VERSION,
        unchecked,
        len(compared),
        tuple(rows),
        tuple(sorted(kinds)),
        REFUSED in by_text,
    )


def _row(text: str, changes: list[Change]) -> ChangeRow:
    count, details = len(changes), sorted({each for change in changes for each in change.details})
    text = f"{text} in {count:,} episode{'s' * (count != 1)}"
    return ChangeRow(text, count, tuple(details[:_MAX_DETAILS]))


@transaction.atomic
def notify_of_changes() -> None:
    """Send one notice for each study that differs, once all its versions have been compared."""
    due = Episode.objects.filter(notice_due=True)
    for series in set(due.values_list("participant__study__series", flat=True)):
        within = {"participant__study__series": series}
        if uncompared_episodes().filter(**within).exists():
            continue
        ids = list(due.filter(**within).select_for_update(of=["self"]).values_list("pk", flat=True))
        if ids and due.filter(**within).update(notice_due=False):
            _notify(list(versions_of(Study.objects.filter(series=series)[0])))


def _notify(versions: list[Study]) -> None:
    found = {each: report for each in versions if (report := reader_changes(each)).changes}
    lines = ["EarShare's reader was corrected, and now reads your stored files differently."]
    for study, report in found.items():
        texts = [row.text for row in report.changes[:_MAX_MAILED]]
        texts += ["and more"] * (len(report.changes) > _MAX_MAILED)
        name = f"Version {study.version}" if study.published_at else "The draft"
        lines.append(f"{name}: {'; '.join(texts)}.")
    study = next(iter(found))
    lines.append("Nothing stored has changed.")
    if study == versions[0]:
        lines.append(
            "To read the stored files again, with no upload, use the button on the study's Files "
            f"page, or run `earshare reread {study.slug}`."
        )
    page = reverse("manage", args=[study.slug])
    notify_owners(versions[0], f"Read differently now: {versions[0].title}", "\n".join(lines), page)
