"""The second step of ingest: one episode's files become one encrypted recording."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial

from django.conf import settings
from django.db import transaction

from ingest.errors import Problem
from ingest.reader_version import READER_VERSION
from ingest.study.episode_reader import EpisodeSummary, FileReport
from repository.jobs.models import State
from repository.studies.models import Episode
from repository.uploads.fingerprints import store_fingerprints, stream_statistics
from repository.uploads.label_spellings import unify_labels
from repository.uploads.models import SourceFile
from repository.uploads.originals import complete_files, content_of, save_report
from repository.uploads.parse_client import Original, ParserCrashed, parse
from repository.vault import objects
from repository.vault.keys import seal
from repository.vault.models import VaultObject


def read_episode(episode_id: str) -> None:
    if not (episode := _pending(episode_id)):
        return
    study, plan = episode.participant.study, episode.plan
    files = complete_files(study, plan.paths)
    reports = {path: FileReport(path) for path in plan.paths}
    summary = stored = None
    fingerprints: list[str] = []
    while plan.files:
        request = {"manifest": study.manifest_text, "episode": asdict(plan)}
        contents = {p: Original(files[p].size, partial(content_of, files[p])) for p in plan.paths}
        spill_dir = settings.INSTALLATION.scratch
        try:
            with parse(request, contents, settings.LIMITS, spill_dir) as (answer, recording):
                if "summary" in answer:
                    stored = objects.store(episode.participant.key, recording)
        except ParserCrashed as crash:
            # A crash costs the one file: the episode is read again without it.
            reports[crash.report.path], stored = crash.report, None
            plan = plan.without(crash.report.path)
            continue
        reports |= {report["path"]: FileReport.from_json(report) for report in answer["files"]}
        summary = EpisodeSummary.from_json(answer["summary"]) if stored else None
        fingerprints = [*answer["fingerprints"], *stream_statistics(summary)] if summary else []
        break
    _finish(episode, files, reports.values(), summary, stored, fingerprints)


def give_up(episode_id: str) -> None:
    if episode := _pending(episode_id):
        message = "the server could not read it. Upload the study again, or tell the operator."
        files = complete_files(episode.participant.study, episode.plan.paths)
        reports = [FileReport(path, problems=(Problem(message, path),)) for path in files]
        _finish(episode, files, reports, None, None)


def _pending(episode_id: str) -> Episode | None:
    episodes = Episode.objects.select_related("participant__key", "participant__study__key")
    return episodes.filter(pk=episode_id, state=State.PENDING).first()


@transaction.atomic
def _finish(
    episode: Episode,
    files: Mapping[str, SourceFile],
    reports: Iterable[FileReport],
    summary: EpisodeSummary | None,
    stored: VaultObject | None,
    fingerprints: Iterable[str] = (),
) -> None:
    reports = list(reports)
    changed = Episode.objects.filter(pk=episode.pk, state=State.PENDING).update(
        # An episode with any failed file is tried again at the next ingest.
        state=State.FAILED if any(report.problems for report in reports) else State.DONE,
        recording=stored,
        reader_version=READER_VERSION,
        compared_version=READER_VERSION,
        sealed_summary=summary and seal(episode.participant.key, "summary", summary.to_json()),
    )
    if changed:
        for report in reports:
            save_report(files[report.path], report)
        if stored:
            objects.keep(stored)
        store_fingerprints(episode.participant.study, episode, fingerprints)
        unify_labels(episode.participant.study)
