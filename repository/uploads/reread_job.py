"""Reads stored originals with a newer reader, and notes what differs. It changes no recording.

Only one episode is queued at a time, behind whatever is waiting, so uploads are not held up.
"""

from dataclasses import asdict, replace
from functools import partial

from django.conf import settings
from django.db import transaction
from django.db.models import Q

from ingest.reader_version import READER_VERSION
from ingest.recording_changes import Change
from ingest.study.episode_reader import EpisodeSummary, FileReport
from ingest.study.file_grouping import plan_study
from repository.jobs.models import Job
from repository.jobs.services import JobKind, enqueue
from repository.studies.models import Comparison, Episode
from repository.studies.recordings import readable, stored_recording
from repository.uploads.new_streams import grown_kinds, reading_of
from repository.uploads.originals import content_of
from repository.uploads.parse_client import Original, ParserCrashed, parse
from repository.uploads.reader_changes import REFUSED, notify_of_changes, uncompared_episodes
from repository.vault.keys import Damaged, seal

_STORED = "/stored"  # no original has an absolute path
_NOT_COMPARED = Comparison((Change("the server could not compare the two readings"),))


@transaction.atomic
def queue_rereading(after: str = "") -> None:
    """Queue the next episode unless one is queued, and report the studies that are finished."""
    if Job.objects.filter(kind=JobKind.REREAD_EPISODE).exclude(subject=after).exists():
        return
    notify_of_changes()
    # One study is finished before the next is begun. Sorting all that remain would be slow.
    remaining = uncompared_episodes().values_list("pk", flat=True)
    series = Episode.objects.filter(pk__in=[after] if after else []).values(
        "participant__study__series"
    )
    for episode_id in remaining.filter(participant__study__series__in=series)[:1] or remaining[:1]:
        enqueue(JobKind.REREAD_EPISODE, episode_id)


def reread_episode(episode_id: str) -> None:
    episodes = readable(uncompared_episodes().filter(pk=episode_id))
    episodes = episodes.exclude(participant__person__withdrawn_at__isnull=False)
    episode = episodes.select_related("participant__key", "participant__study__key").first()
    try:
        found = _compare(episode) if episode else Comparison()
    except Damaged:  # `verify` reports damage
        found = _NOT_COMPARED
    _finish(episode_id, found)


def give_up(episode_id: str) -> None:
    _finish(episode_id, _NOT_COMPARED)


def _compare(episode: Episode) -> Comparison:
    """Group and read the episode's files as a new version would."""
    participant, study = episode.participant, episode.participant.study
    rows = study.files.filter(Q(key__parent=participant.key) | Q(key__parent=study.key))
    files = {f.details.path: f for f in rows.filter(complete=True).select_related("key__parent")}
    first_path = episode.plan.files[0].path
    plans = plan_study(study.manifest, files).episodes
    if not (plan := next((each for each in plans if first_path in each.paths), None)):
        return Comparison((Change("the files are no longer a recording", episode.plan.paths),))
    plan = replace(plan, spellings=episode.plan.spellings)
    size = sum(map(len, stored_recording(episode)))
    contents = {_STORED: Original(size, partial(stored_recording, episode))}
    contents |= {p: Original(files[p].size, partial(content_of, files[p])) for p in plan.paths}
    request = {"manifest": study.manifest_text, "episode": asdict(plan), "compare_with": _STORED}
    try:
        with parse(request, contents, settings.LIMITS, settings.INSTALLATION.scratch) as (
            answer,
            _,
        ):
            reports = list(map(FileReport.from_json, answer["files"]))
    except ParserCrashed as crash:
        if crash.report.path == _STORED:
            return _NOT_COMPARED
        reports = [crash.report]
    if problems := tuple(str(problem) for report in reports for problem in report.problems):
        return Comparison((Change(REFUSED, problems),))
    summary = EpisodeSummary.from_json(answer["summary"]) if answer["summary"] else None
    changes = tuple(map(Change.from_json, answer["changes"]))
    return Comparison(changes, tuple(grown_kinds([reading_of(episode)], summary)))


@transaction.atomic
def _finish(episode_id: str, found: Comparison) -> None:
    row = uncompared_episodes().filter(pk=episode_id)
    if episode := row.select_related("participant__key").first():
        sealed = seal(episode.participant.key, "changes", asdict(found))
        Episode.objects.filter(pk=episode.pk, compared_version__lt=READER_VERSION).update(
            compared_version=READER_VERSION,
            sealed_changes=sealed if found.changes else None,
            notice_due=bool(found.changes),
        )
    queue_rereading(after=episode_id)
