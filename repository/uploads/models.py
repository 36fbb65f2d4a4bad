"""Uploaded files and their chunks, and imports."""

import uuid
from dataclasses import asdict, dataclass, field

from django.db import models
from django.utils import timezone

from ingest.study.episode_reader import FileReport
from repository.accounts.models import User
from repository.studies.models import Study
from repository.vault.keys import seal, unseal
from repository.vault.models import Key, VaultObject


@dataclass(frozen=True)
class EarlierReading:
    """How much an older reader took from the episode that a file was part of."""

    episode: str
    amounts: dict[str, int]  # by stream kind
    had_unknown: bool


@dataclass(frozen=True)
class FileDetails:
    path: str
    sha256: str = ""  # as declared while the file arrives, and as measured once it has
    report: FileReport | None = None  # None: not read yet, or not part of any episode
    earlier: EarlierReading | None = None  # set when a draft is read again in place


class SourceFile(models.Model):
    """An original file, kept byte for byte in the chunks in which it arrived.

    It has its own key, wrapped by the study's key at first and by its participant's after ingest.
    """

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    study = models.ForeignKey(Study, models.CASCADE, related_name="files")
    key = models.OneToOneField(Key, models.CASCADE, related_name="+")
    lookup = models.CharField(max_length=64, db_index=True)
    size = models.BigIntegerField()
    received = models.BigIntegerField(default=0)
    complete = models.BooleanField(default=False)
    touched_at = models.DateTimeField(default=timezone.now)
    sealed_details = models.BinaryField()

    @property
    def details(self) -> FileDetails:
        data = unseal(self.key, "file", self.sealed_details)
        report = data["report"] and FileReport.from_json(data["report"])
        earlier = EarlierReading(**data["earlier"]) if data.get("earlier") else None
        return FileDetails(data["path"], data["sha256"], report, earlier)

    def set_details(self, details: FileDetails) -> None:
        self.sealed_details = seal(self.key, "file", asdict(details))


class Piece(models.Model):
    """One uploaded chunk of a `SourceFile`."""

    file = models.ForeignKey(SourceFile, models.CASCADE, related_name="pieces")
    offset = models.BigIntegerField()
    content = models.OneToOneField(VaultObject, models.CASCADE, related_name="+")

    class Meta:
        constraints = [models.UniqueConstraint("file", "offset", name="one_piece_per_offset")]


@dataclass(frozen=True)
class ImportNotes:
    listing: str = ""  # a digest of the dropped files, so that dropping them again resumes
    before: list[str] = field(default_factory=list)  # the files that the draft already had
    bundle: str = ""  # the path of a zip to unpack
    described: bool = True  # whether the contributor supplied a study.toml
    left_out: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


class Intake(models.Model):
    """A draft's latest import: files dropped on the website, or copied from its last version."""

    class State(models.TextChoices):
        RECEIVING = "receiving"
        PENDING = "pending"
        DONE = "done"

    study = models.OneToOneField(Study, models.CASCADE, related_name="intake")
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    source = models.ForeignKey(Study, models.PROTECT, null=True, related_name="+")
    state = models.CharField(max_length=16, choices=State, default=State.RECEIVING)
    sealed_notes = models.BinaryField()

    @property
    def notes(self) -> ImportNotes:
        return ImportNotes(**unseal(self.study.key, "intake", self.sealed_notes))

    def set_notes(self, notes: ImportNotes) -> None:
        self.sealed_notes = seal(self.study.key, "intake", asdict(notes))
