"""Removes one participant from the originals under their study's key, such as shared tables."""

import csv
import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from django.conf import settings

from ingest.study.episode_reader import FileReport
from ingest.study.file_grouping import FileRole, mentions_participant, metadata_role
from ingest.study.metadata_tables import SAME_AS
from repository.studies.models import Participant, Study
from repository.uploads.models import FileDetails, Piece, SourceFile
from repository.uploads.originals import complete_files, content_of, path_lookup
from repository.uploads.parse_client import Original, ParserCrashed, parse, sandbox
from repository.vault import objects
from repository.vault.keys import Damaged, create_key
from repository.vault.models import Key, VaultObject

logger = logging.getLogger(__name__)

_MAX_TRIES = 3


@dataclass
class FileRewrite:
    """The files to delete for a withdrawal, and the rewritten tables that replace them."""

    doomed: list[SourceFile] = field(default_factory=list)
    replacements: list[tuple[SourceFile, VaultObject]] = field(default_factory=list)
    unreadable: int = 0

    def is_current(self) -> bool:
        """Tell whether the files still exist. Another withdrawal may have replaced a table."""
        return all(SourceFile.objects.filter(pk=file.pk).exists() for file in self.doomed)

    def apply(self) -> int:
        """Swap the files. Return how many tables were unreadable, and so got no replacement."""
        Key.objects.filter(pk__in=[file.key_id for file in self.doomed]).delete()
        for file, content in self.replacements:
            file.save()
            Piece.objects.create(file=file, offset=0, content=content)
            objects.keep(content)
        return self.unreadable


@contextmanager
def rewritten_without(
    study: Study, name: str, participant: Participant | None
) -> Iterator[FileRewrite]:
    """Prepare a `FileRewrite` that leaves out one participant. Unless applied, it is discarded."""
    rewrite, files = FileRewrite(), complete_files(study)
    owners = {path: file.key.parent_id for path, file in files.items()}
    others = [each for each in study.participants.select_related("key") if each != participant]
    keys = {other.key_id for other in others}
    try:
        for path in (path for path, key in owners.items() if key == study.key_id):
            role = metadata_role(path)
            shared = role in (FileRole.PARTICIPANTS, FileRole.TRUTH)
            # A zip that was never unpacked could hold anyone's files.
            could_be_theirs = participant and (not others or path.casefold().endswith(".zip"))
            if shared or could_be_theirs or mentions_participant(path, name):
                rewrite.doomed.append(files[path])
            report = files[path].details.report
            if role is FileRole.PARTICIPANTS and (report is None or report.problems):
                rewrite.unreadable += 1  # the others' stored details lack their consent
            elif others and role is FileRole.PARTICIPANTS:
                _add_replacement(rewrite, study, path, _participants_table(others))
            elif others and role is FileRole.TRUTH:
                paths = [each for each, key in owners.items() if key in keys]
                _add_replacement(rewrite, study, path, _filter_truth_table(paths, files[path]))
        yield rewrite
    finally:
        sandbox.close()  # the web server has no further use for its helper process
        for file, _ in rewrite.replacements:
            if not SourceFile.objects.filter(pk=file.pk).exists():
                Key.objects.filter(pk=file.key_id).delete()


def _participants_table(people: list[Participant]) -> str:
    """Rebuild the table from stored details, so that it has no stray rows."""
    titles = list(dict.fromkeys(title for each in people for title in each.attributes))
    out, answered = io.StringIO(), any(each.same_as for each in people)
    csv.writer(out).writerow(["participant", *titles, "consent", *[SAME_AS] * answered])
    for each in sorted(people, key=lambda person: person.name):
        cells = (each.attributes.get(title, "") for title in titles)
        consent = "aggregate" if each.declared_aggregate else ""
        csv.writer(out).writerow([each.name, *cells, consent, *[each.same_as] * answered])
    return out.getvalue()


def _filter_truth_table(paths: list[str], old: SourceFile) -> str | None:
    """Keep the rows about `paths`. If unreadable, return None rather than block a withdrawal."""
    request = {"manifest": old.study.manifest_text, "path": old.details.path, "keep": paths}
    source = {old.details.path: Original(old.size, partial(content_of, old))}
    for _ in range(_MAX_TRIES):
        try:
            with parse(request, source, settings.LIMITS, settings.INSTALLATION.scratch) as (
                answer,
                _,
            ):
                return answer["text"] if isinstance(answer["text"], str) else None
        except ParserCrashed:
            logger.warning("The parser failed on a truth table during a withdrawal.")
        except Damaged:
            break
    return None


def _add_replacement(rewrite: FileRewrite, study: Study, path: str, text: str | None) -> None:
    if text is None:
        rewrite.unreadable += 1
        return
    key, path = create_key(study.key), f"{path.rpartition('.')[0]}.csv"
    content = objects.store(key, stream := objects.HashingStream([text.encode("utf-8-sig")]))
    file = SourceFile(study=study, key=key, lookup=path_lookup(study, path), complete=True)
    file.size = file.received = stream.size
    report = FileReport(path, f"{metadata_role(path)}, rewritten after a withdrawal")
    file.set_details(FileDetails(path, stream.hash.hexdigest(), report))
    rewrite.replacements.append((file, content))
