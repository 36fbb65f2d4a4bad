"""Stores each episode's keyed fingerprints, and finds a withdrawn person's recordings by them."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

from django.db.models import QuerySet

from ingest.errors import Problem
from ingest.study.episode_reader import EpisodeSummary
from ingest.study.file_grouping import metadata_role
from repository.studies.models import Episode, Fingerprint, Participant, Person, Study
from repository.uploads.models import SourceFile
from repository.vault.keys import keyed_hash

DIGEST_LENGTH = 32
_MIN_SAMPLES = 100  # fewer could have the same statistics by chance
_BATCH = 500


def keyed(study: Study, text: str) -> str:
    """Key a fingerprint for one contributor, so that it cannot reveal what others have uploaded."""
    return keyed_hash(f"barred {study.owner_id} {text}")[:DIGEST_LENGTH]  # a stored format


def file_digests(files: Iterable[SourceFile]) -> list[str]:
    """List the sha256 of each recording file. Label files are left out: people may share them."""
    return [each.sha256 for each in (f.details for f in files) if metadata_role(each.path) is None]


def stream_statistics(summary: EpisodeSummary) -> Iterator[str]:
    """Describe each whole stream, which recognizes one too smooth for content fingerprints."""
    for stream in summary.streams:
        if stream.samples >= _MIN_SAMPLES and any(stream.std) and not stream.kind.spec.coarse:
            statistics = [f"{value or 0:.5g}" for value in (*stream.mean, *stream.std)]
            yield f"{stream.kind} {stream.samples} {statistics}"


def store_fingerprints(study: Study, episode: Episode, texts: Iterable[str]) -> None:
    rows = (Fingerprint(episode=episode, digest=keyed(study, text)) for text in set(texts))
    Fingerprint.objects.bulk_create(rows, batch_size=_BATCH)


def own_fingerprints(participant: Participant) -> set[str]:
    """Return the participant's fingerprints that nobody else in their study has."""
    own = Fingerprint.objects.filter(episode__participant=participant)
    same = Fingerprint.objects.filter(digest__in=own.values("digest"))
    holders = same.values_list("digest", "episode__participant__study", "episode__participant")
    shared = {
        d for d, study, who in holders if study == participant.study_id and who != participant.pk
    }
    return set(own.values_list("digest", flat=True)) - shared


def fingerprints_of(person: Person) -> list[str]:
    """List the fingerprints that stand for a person: those that in some study are theirs alone."""
    kept = set(person.fingerprints.values_list("digest", flat=True))
    return sorted(kept.union(*map(own_fingerprints, person.participants.all())))


def keep_fingerprints(person: Person, digests: Iterable[str]) -> None:
    """Store fingerprints on the person, where they outlive the recordings."""
    new = set(digests) - set(person.fingerprints.values_list("digest", flat=True))
    rows = (Fingerprint(person=person, digest=digest) for digest in new)
    Fingerprint.objects.bulk_create(rows, batch_size=_BATCH)


def with_digests(rows: QuerySet[Fingerprint], digests: Iterable[str]) -> Iterator[Fingerprint]:
    rest = iter(digests)
    while batch := list(islice(rest, _BATCH)):
        yield from rows.filter(digest__in=batch)


def withdrawn_file_problems(study: Study, files: Mapping[str, SourceFile]) -> list[Problem]:
    """Name each file that holds a withdrawn person's recording, so it is never published again."""
    if not Person.objects.filter(withdrawn_at__isnull=False).exists():
        return []
    withdrawn = Fingerprint.objects.filter(person__withdrawn_at__isnull=False)
    digests = {path: keyed(study, file.details.sha256) for path, file in files.items()}
    found = {each.digest for each in with_digests(withdrawn, digests.values())}
    paths = {path for path, digest in digests.items() if digest in found}
    own = Fingerprint.objects.filter(episode__participant__study=study)
    matching = withdrawn.filter(digest__in=own.values("digest"))
    episodes = own.filter(digest__in=matching.values("digest")).values("episode")
    for episode in Episode.objects.filter(pk__in=episodes).select_related("participant__key"):
        paths.update(file.path for file in episode.plan.files)
    message = (
        "its participant has withdrawn, under this name or another. Delete that person's "
        "recordings, and upload with --prune."
    )
    return [Problem(message, path) for path in sorted(paths)]
