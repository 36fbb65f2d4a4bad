"""The first step of ingest: sorts a study's files into participants and episodes."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any
from uuid import UUID

from django.conf import settings
from django.db import transaction

from ingest.study.episode_reader import FileReport
from ingest.study.file_grouping import EpisodePlan, StudyPlan, plan_study
from ingest.study.file_roles import is_notes
from ingest.study.labels.file_names import may_be_label_file
from ingest.study.manifest import Consent, Manifest
from repository.jobs.models import State
from repository.jobs.services import JobKind, enqueue
from repository.studies.models import Episode, Participant, Study
from repository.uploads import originals
from repository.uploads.fingerprints import file_digests, store_fingerprints
from repository.uploads.models import SourceFile
from repository.uploads.parse_client import Original, ParserCrashed, parse
from repository.vault import objects
from repository.vault.keys import create_key, fingerprint, move_key, seal
from repository.vault.models import Key, VaultObject

_HEADER_BYTES = 256


def plan_episodes(study_id: str) -> None:
    planning = Study.objects.filter(pk=study_id, stage=Study.Stage.PLANNING)
    if not (study := planning.first()):
        return
    manifest, files = study.manifest, originals.complete_files(study)
    plan = plan_study(manifest, files)
    reports: dict[str, FileReport | None] = dict.fromkeys(files.keys() - set(plan.paths))
    rows: Mapping[str, Any] = {}
    if path := plan.participants_table:
        rows, reports[path] = _read_participants(study, plan, path, files[path])
    if path := plan.truth_table:
        reports[path] = FileReport(path, "truth")

    with transaction.atomic():
        if not planning.select_for_update().first():
            return
        for path, report in reports.items():
            move_key(files[path].key, study.key)
            originals.save_report(files[path], report)
        participants = {
            name: _participant(study, name, rows.get(name)) for name in plan.participants
        }
        _replace_episodes(study, manifest, plan, files, participants)
        gone = study.participants.exclude(pk__in=[p.pk for p in participants.values()])
        Key.objects.filter(pk__in=list(gone.values_list("key", flat=True))).delete()
        _finish(study, plan.problems, plan.warnings)


def give_up(study_id: str) -> None:
    if study := Study.objects.filter(pk=study_id, stage=Study.Stage.PLANNING).first():
        _finish(
            study, ["The server could not sort the files. Try again, or tell the operator."], []
        )


def _finish(study: Study, problems: Iterable[object], warnings: Iterable[object]) -> None:
    texts = {"problems": list(map(str, problems)), "warnings": list(map(str, warnings))}
    study.sealed_problems = seal(study.key, "problems", texts)
    study.stage = Study.Stage.PLANNED
    study.save(update_fields=["sealed_problems", "stage"])


def _read_participants(
    study: Study, plan: StudyPlan, path: str, file: SourceFile
) -> tuple[Mapping[str, Any], FileReport]:
    request = {"manifest": study.manifest_text, "participants": plan.participants, "path": path}
    files = {path: Original(file.size, partial(originals.content_of, file))}
    try:
        with parse(request, files, settings.LIMITS, settings.INSTALLATION.scratch) as (answer, _):
            report = FileReport.from_json(answer["files"][0])
    except ParserCrashed as crash:
        return {}, crash.report
    return answer["rows"], report


def _participant(study: Study, name: str, row: Mapping[str, Any] | None) -> Participant:
    lookup = fingerprint(study.key, "participants", name)
    participant = study.participants.select_related("key").filter(lookup=lookup).first()
    participant = participant or Participant(study=study, lookup=lookup, key=create_key())
    aggregate_only = bool(row and row["consent"] == Consent.AGGREGATE)
    attributes, same_as = (row["attributes"], row["same_as"]) if row else ({}, "")
    participant.set_details(name, attributes, aggregate_only, same_as)
    participant.save()
    return participant


def _replace_episodes(
    study: Study,
    manifest: Manifest,
    plan: StudyPlan,
    files: Mapping[str, SourceFile],
    participants: Mapping[str, Participant],
) -> None:
    """Keep each episode that was read from the same files in the same way; queue the rest."""
    existing = Episode.objects.filter(participant__study=study)
    unchanged = dict(existing.filter(state=State.DONE).values_list("inputs", "pk"))
    stale = set(existing.values_list("pk", flat=True))
    kept = set()
    for episode_plan in plan.episodes:
        participant = participants[episode_plan.participant]
        for path in episode_plan.paths:
            move_key(files[path].key, participant.key)
        inputs = fingerprint(participant.key, "inputs", _inputs(manifest, episode_plan, files))
        if inputs in unchanged:
            stale.remove(unchanged[inputs])
            kept.add(participant.pk)
            continue
        queue_episode(study, participant, episode_plan, inputs, files)
    for episode_id in stale:
        delete_episode(episode_id)
    for participant in participants.values():
        if participant.answer and participant.pk not in kept:  # it was about other recordings
            participant.save_answer("")


def queue_episode(
    study: Study,
    participant: Participant,
    plan: EpisodePlan,
    inputs: str,
    files: Mapping[str, SourceFile],
) -> None:
    sealed = seal(participant.key, "plan", asdict(plan))
    episode = Episode.objects.create(participant=participant, inputs=inputs, sealed_plan=sealed)
    store_fingerprints(study, episode, file_digests(_telling_files(plan, files)))
    enqueue(JobKind.READ_EPISODE, episode.pk)


def delete_episode(episode_id: UUID) -> None:
    row = Episode.objects.filter(pk=episode_id)
    objects.discard(VaultObject.objects.filter(pk__in=row.values("recording")))
    row.delete()


def _telling_files(episode: EpisodePlan, files: Mapping[str, SourceFile]) -> list[SourceFile]:
    """List the files that tell whose episode it is.

    Headers, labels, an app's notes and its empty files can be the same for different people.
    """
    sizes = {path: files[path].size for path in episode.paths}
    paths = [max((f.path, *f.companions), key=sizes.__getitem__) for f in episode.files]
    telling = [
        path
        for path in paths
        if sizes[path] > _HEADER_BYTES and not (is_notes(path) or may_be_label_file(path))
    ]
    return [files[path] for path in telling or paths if sizes[path]]


def _inputs(manifest: Manifest, episode: EpisodePlan, files: Mapping[str, SourceFile]) -> str:
    options = [asdict(manifest.files[file.rule].options) for file in episode.files]
    # A stored format: lists that are empty stay out, since earlier plans did not have them.
    plan = asdict(episode, dict_factory=lambda fields: {k: v for k, v in fields if v != ()})
    return json.dumps([plan, options, [str(files[path].pk) for path in episode.paths]])
