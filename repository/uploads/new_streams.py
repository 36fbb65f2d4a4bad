"""Finds the data that an older reader held back and today's would release.

Nobody could get such data before, and its contributor may have relied on that. So a draft that has
any is published only once they have named each kind.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from django.db import transaction
from django.db.models import QuerySet

from ingest.errors import InputError, quoted
from ingest.reader_version import READER_VERSION
from ingest.stream_kinds import Kind
from ingest.study.episode_reader import EpisodeSummary
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.jobs.models import State
from repository.studies import services as studies
from repository.studies.models import Episode, Study
from repository.uploads.models import EarlierReading, SourceFile
from repository.uploads.originals import complete_files

LABELS = "labels"  # stands beside the stream kinds, for a column that is now read as labels


def discard_outdated_readings(draft: Study) -> None:
    """Make the next ingest read again whatever an older reader may have read differently."""
    outdated = _outdated_episodes(draft)
    same = outdated.filter(compared_version=READER_VERSION, sealed_changes=None)
    stale = outdated.exclude(pk__in=same.values("pk"))
    for file, reading in _readings(draft, stale):
        if file.details.earlier is None:
            file.set_details(replace(file.details, earlier=reading))
            file.save(update_fields=["sealed_details"])
    stale.update(inputs="")


def new_streams(draft: Study) -> list[str]:
    """List the kinds of which the draft has more than an older reader took from the same files."""
    by_digest, by_path = {}, {}
    if before := _predecessor(draft):
        for file, reading in _readings(before, _outdated_episodes(before)):
            by_digest[file.details.sha256] = by_path[file.details.path] = reading
    files = {path: file.details for path, file in complete_files(draft).items()}
    by_digest |= {each.sha256: each.earlier for each in files.values() if each.earlier}
    if not by_digest:
        return []
    found: set[str] = set()
    episodes = Episode.objects.filter(participant__study=draft, sealed_summary__isnull=False)
    for episode in episodes.select_related("participant__key"):
        own = [files[each.path] for each in episode.plan.files if each.path in files]
        matches = [by_digest.get(each.sha256) or by_path.get(each.path) for each in own]
        earlier = {each.episode: each for each in matches if each}.values()
        unchanged = all(each.sha256 in by_digest for each in own)
        found.update(grown_kinds(earlier, episode.summary, same_files=unchanged))
    return sorted(found)


def grown_kinds(
    earlier: Collection[EarlierReading], summary: EpisodeSummary | None, *, same_files: bool = True
) -> list[str]:
    """List the kinds of which an episode has more than the earlier readings of its files."""
    held = any(each.had_unknown for each in earlier)
    old = sum((Counter(each.amounts) for each in earlier), Counter[str]())
    return [
        kind
        for kind, amount in _amounts(summary).items()
        # An edited file may simply be longer, so there only another kind counts.
        if (amount > old[kind] if same_files else held and amount and not old[kind])
        and (held or kind != LABELS)
    ]


def reading_of(episode: Episode) -> EarlierReading:
    summary = episode.summary
    return EarlierReading(str(episode.pk), _amounts(summary), bool(summary and summary.unknown))


def unconfirmed_streams(draft: Study) -> list[str]:
    return [kind for kind in new_streams(draft) if kind not in draft.confirmed_streams]


def unconfirmed_message(draft: Study, kinds: list[str]) -> str:
    options = " ".join(f"--release {kind}" for kind in kinds)
    return (
        f"An earlier reader held back data that is now read as {', '.join(kinds)}, and others "
        "would get it under the study's rules. Confirm that on the Publish page, or with "
        f"`earshare reread {draft.slug} --publish {options}`. To keep it back, leave it out with "
        "`columns` in study.toml."
    )


@transaction.atomic
def confirm_streams(user: User, slug: str, kinds: Iterable[str]) -> None:
    """Record that the contributor lets these kinds of newly read data be released."""
    study = studies.lock_study(studies.own_study(user, slug))
    known = [*(kind.value for kind in Kind), LABELS]
    added = sorted(set(kinds) - set(study.confirmed_streams))
    for kind in (each for each in added if each not in known):
        raise InputError(f"{quoted(kind)} is not a kind of stream. Use: {', '.join(known)}.")
    if added and not study.published_at:
        study.confirmed_streams = [*study.confirmed_streams, *added]
        study.save(update_fields=["confirmed_streams"])
        record(user, Action.STREAMS_CONFIRMED, slug, kinds=added)


def _predecessor(draft: Study) -> Study | None:
    """Return the newest published version or, failing that, the last study from the same folder."""
    if newest := studies.published_versions(draft).first():
        return newest
    same_folder = draft.owner.studies.filter(origin=draft.origin, published_at__isnull=False)
    return same_folder.order_by("published_at").last() if draft.origin else None


def _outdated_episodes(study: Study) -> QuerySet[Episode]:
    return Episode.objects.filter(
        participant__study=study, reader_version__lt=READER_VERSION, state=State.DONE
    )


def _readings(
    study: Study, episodes: QuerySet[Episode]
) -> Iterator[tuple[SourceFile, EarlierReading]]:
    rows = list(episodes.select_related("participant__key"))
    files = complete_files(study) if rows else {}
    for episode in rows:
        reading = reading_of(episode)
        yield from ((files[f.path], reading) for f in episode.plan.files if f.path in files)


def _amounts(summary: EpisodeSummary | None) -> dict[str, int]:
    """Count the values of each kind, which splitting a stream by side leaves as they are."""
    amounts = Counter({LABELS: len(summary.labels)} if summary else {})
    for stream in summary.streams if summary else ():
        amounts[stream.kind.value] += stream.samples * stream.channels - stream.missing_values
    return dict(amounts)
