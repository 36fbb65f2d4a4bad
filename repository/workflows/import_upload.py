"""Import files into a draft: unpack a zip or copy a version, and draft study.toml."""

import tomllib
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO

import tomli_w
from django.conf import settings
from django.db import transaction

from analytics.sandbox.runner import HelperLost
from ingest.errors import InputError
from ingest.study.file_patterns import match_path
from ingest.study.folder_or_zip import StudyFiles, enclosing_folder, manifest_text
from ingest.study.manifest import MANIFEST_NAME
from ingest.study.validation import load_plan
from repository.accounts.models import User
from repository.errors import Conflict, NotFound, Refused
from repository.jobs.services import RetryLater
from repository.studies import services as studies
from repository.studies.models import Study
from repository.uploads import chunks, plan_study_job
from repository.uploads.chunks import receive_file
from repository.uploads.folder_import import PLACEHOLDER_MANIFEST, reconcile_manifest
from repository.uploads.models import Intake
from repository.uploads.originals import complete_files, content_of
from repository.uploads.parse_client import Original, ParserCrashed, parse
from repository.uploads.services import finish_edit_on_site, start_ingest
from repository.uploads.unzip_client import UnzipCrashed, open_zip
from repository.vault.keys import Damaged
from repository.vault.models import Key
from repository.vault.objects import chunks_of

_SENSOR_LOGGER = "Metadata.csv"  # its export is a zip too, and is one recording


def import_upload(study_id: str) -> None:
    """Run a draft's pending import in a worker, and record any problems in its notes."""
    if not (intake := _pending(study_id)):
        return
    try:
        if intake.source:
            _copy_version(intake, intake.source)
        if intake.notes.bundle:
            _unpack(intake)
        if not intake.notes.described:
            _draft_manifest(intake)
    except Conflict:  # somebody has started an ingest meanwhile
        raise RetryLater from None
    except (InputError, ParserCrashed, NotFound, Refused) as error:
        problems = error.report.problems if isinstance(error, ParserCrashed) else [error]
        _finish(intake, [line for each in problems for line in str(each).split("\n")])
    else:
        _finish(intake, [])


def give_up(study_id: str) -> None:
    if intake := _pending(study_id):
        plan_study_job.give_up(study_id)
        _finish(intake, ["The server could not import the files. Add them again."])


def upload_zip(user: User, file: IO[bytes]) -> tuple[Study, tuple[str, ...]]:
    """Create a draft from a zipped study. Return it and the unmatched files that were left out.

    The sandbox's helper stays for the next call. A web process closes `unzip_client.sandbox`.
    """
    study = None
    file.seek(0)
    try:
        with open_zip(chunks_of(file), settings.LIMITS, settings.INSTALLATION.scratch) as files:
            _, plan = load_plan(files)
            if plan.problems:
                raise InputError(*plan.problems)
            study = studies.create_study(user, manifest_text(files))
            for path in plan.paths:
                receive_file(user, study.slug, path, files.sizes[path], files.chunks(path))
    except (InputError, HelperLost) as error:
        if study:
            studies.delete_draft(user, study.slug)
        if isinstance(error, HelperLost):  # unlike a job, a request is not tried again
            raise UnzipCrashed.because("crashed") from None
        raise
    return start_ingest(user, study.slug), plan.left_out


def _pending(study_id: str) -> Intake | None:
    pending = Intake.objects.filter(study=int(study_id), state=Intake.State.PENDING)
    return pending.select_related("study__key", "user", "source").first()


@transaction.atomic
def _finish(intake: Intake, problems: list[str]) -> None:
    intake.set_notes(replace(intake.notes, problems=[*intake.notes.problems, *problems], before=[]))
    done = {"state": Intake.State.DONE, "sealed_notes": intake.sealed_notes}
    if Intake.objects.filter(pk=intake.pk).update(**done):
        with suppress(NotFound, Refused):  # whoever began it may no longer be a co-owner
            finish_edit_on_site(intake.user, intake.study.slug)


def _update_notes(intake: Intake, **changes: object) -> None:
    intake.set_notes(replace(intake.notes, **changes))  # type: ignore[arg-type]
    Intake.objects.filter(pk=intake.pk).update(sealed_notes=intake.sealed_notes)


def _copy_version(intake: Intake, source: Study) -> None:
    """Copy an earlier version's files into the draft, and start over if anyone withdraws.

    The files are sorted by participant here, since only then can a withdrawal find its participant
    in a draft.
    """
    draft, files = intake.study, complete_files(source)
    keys = [
        *draft.files.values_list("key", flat=True),
        *draft.participants.values_list("key", flat=True),
    ]
    Key.objects.filter(pk__in=keys).delete()
    row = Study.objects.filter(pk=draft.pk)
    row.update(stage=Study.Stage.CHANGED)
    with suppress(Damaged):
        for path, file in files.items():
            chunks.receive_file(intake.user, draft.slug, path, file.size, content_of(file))
    row.update(stage=Study.Stage.PLANNING)
    plan_study_job.plan_episodes(str(draft.pk))
    if set(source.files.values_list("pk", flat=True)) != {file.pk for file in files.values()}:
        raise RetryLater
    if draft.files.filter(complete=True).count() != len(files):
        raise Damaged


def _unpack(intake: Intake) -> None:
    """Replace a dropped zip with its files. If the child crashes, the zip stays in the draft."""
    name = intake.notes.bundle
    if not (bundle := complete_files(intake.study, [name]).get(name)):
        return
    try:
        with open_zip(content_of(bundle), settings.LIMITS, settings.INSTALLATION.scratch) as files:
            if _SENSOR_LOGGER in files.sizes and MANIFEST_NAME not in files.sizes:
                return
            failure = _receive_unpacked(intake, files)
    except UnzipCrashed as error:
        raise error.in_file(name) from None
    except InputError as error:
        failure = error.in_file(name)
    with suppress(NotFound):
        chunks.remove_file(intake.user, bundle.pk)
    if failure:
        raise failure


def _receive_unpacked(intake: Intake, files: StudyFiles) -> InputError | None:
    """Store a zip's files in the draft. Return the error in its study.toml, if it has one."""
    user, study = intake.user, intake.study
    existing = [
        p for p, file in complete_files(study).items() if str(file.pk) in intake.notes.before
    ]
    top = _folder_to_take_off(intake, list(files.sizes), existing)
    paths, failure = [path.removeprefix(top) for path in files.sizes if path != MANIFEST_NAME], None
    try:
        text = manifest_text(files) if MANIFEST_NAME in files.sizes else None
        left_out, problems = reconcile_manifest(user, study, paths, text, existing)
        described = intake.notes.described or text is not None
        _update_notes(intake, described=described, left_out=left_out, problems=problems)
        paths = sorted(set(paths) - set(left_out))
    except InputError as error:  # the files are still worth having
        failure = error
    for path in paths:
        receive_file(user, study.slug, path, files.sizes[top + path], files.chunks(top + path))
    return failure


def _folder_to_take_off(intake: Intake, paths: list[str], existing: list[str]) -> str:
    """Return a zip's enclosing folder, unless the draft's files or patterns have it."""
    if MANIFEST_NAME in paths or not (top := enclosing_folder(paths)):
        return ""
    if any(path.startswith(top) for path in existing):
        return ""
    patterns = [rule.pattern for rule in intake.study.manifest.files]
    if [{"pattern": each} for each in patterns] == PLACEHOLDER_MANIFEST["files"]:
        return top
    with_it, without = (
        sum(any(match_path(each, path.removeprefix(cut)) for each in patterns) for path in paths)
        for cut in ("", top)
    )
    return "" if with_it > without else top


def _draft_manifest(intake: Intake) -> None:
    study, files = intake.study, complete_files(intake.study)
    if not files:
        raise InputError("The zip has no files. Make it again.")
    contents = {p: Original(f.size, partial(content_of, f)) for p, f in files.items()}
    request = {"title": study.title, "sizes": {path: file.size for path, file in files.items()}}
    with parse(request, contents, settings.LIMITS, settings.INSTALLATION.scratch) as (answer, _):
        pass
    if answer["text"] is None:
        raise InputError(answer["problem"])
    # Without its comments, which list the participants and would outlast a withdrawal.
    studies.replace_manifest(intake.user, study.slug, tomli_w.dumps(tomllib.loads(answer["text"])))
