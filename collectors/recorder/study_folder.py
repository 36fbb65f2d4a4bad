"""The study folder that a recorder writes into, kept so that `validate` accepts it."""

import fcntl
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path

import tomli_w

from collectors.recorder.journal import SUFFIX, sync_folder
from ingest.errors import InputError, Problem, quoted
from ingest.input_limits import Limits
from ingest.safe_zip import RECORDER_FOLDER
from ingest.study.file_grouping import StudyPlan, plan_study
from ingest.study.file_patterns import PathMatch, match_path
from ingest.study.folder_or_zip import FolderFiles
from ingest.study.manifest import (
    MANIFEST_NAME,
    Consent,
    Environment,
    Manifest,
    decode_manifest,
    parse_manifest,
)

PATTERN = "{participant}/{episode}.h5"
_FILES_ENTRY = f'\n[[files]]\npattern = "{PATTERN}"\n'
_PSEUDONYM = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}")
_NEW_MANIFEST = """\
{title}description = ""
authors = []
license = "unspecified"  # an SPDX name, such as CC-BY-4.0
device = ""
placement = ""  # such as left-ear
environment = "{environment}"  # lab | workplace | public | home
consent = "share"  # the most that anyone gives. participants.csv has each person's own
simulated = {simulated}
"""


@dataclass(frozen=True)
class StudyFolder:
    root: Path

    @property
    def unreduced(self) -> Path:
        """The folder of unreduced files: beside the study, so no upload or zip includes it."""
        root = self.root.resolve()
        return root.with_name(f"{root.name}-unreduced")

    @property
    def _reduce_marker(self) -> Path:
        return self.root / RECORDER_FOLDER / "reduce"

    @property
    def reduces(self) -> bool:
        """Whether recordings are reduced. It persists, so a forgotten option uploads no speech."""
        return self._reduce_marker.exists()

    def start_reducing(self) -> None:
        self.unreduced.mkdir(mode=0o700, exist_ok=True)
        replace_file(self._reduce_marker, [b"Recordings are reduced while this file exists.\n"])

    @contextmanager
    def held(self) -> Iterator[None]:
        """Lock the folder for one recorder, so that a journal found here is never a live one."""
        new = not self.root.exists()
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.root, os.O_RDONLY)
        except OSError as error:
            message = f"cannot be used as a folder: {error.strerror}. Choose another."
            raise InputError(Problem(message, str(self.root))) from None
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                new = False
                raise InputError(
                    f"Another recorder is using {self.root}. Stop it, or give it all the devices."
                ) from None
            yield
        finally:
            if new:
                with suppress(OSError):
                    self.root.rmdir()  # only if nothing was recorded
            os.close(descriptor)

    def manifest(self) -> Manifest | None:
        text = self._manifest_text()
        return None if text is None else parse_manifest(text)

    def plan(self) -> StudyPlan | None:
        if (manifest := self.manifest()) is None:
            return None
        return plan_study(manifest, FolderFiles(self.root, Limits.from_environment()).sizes)

    def spelling(self, participant: str) -> str:
        """Return the study's spelling of a pseudonym, as `p01` and `P01` would be two people."""
        known = plan.participants if (plan := self.plan()) else ()
        name = next((n for n in known if n.casefold() == participant.casefold()), participant)
        if name not in known and not _PSEUDONYM.fullmatch(name):
            raise InputError(
                f"{quoted(name)} cannot be a pseudonym. Use up to 40 letters, digits, - and _, "
                "as in P01, and not the person's name."
            )
        return name

    def planned_manifest(
        self, participant: str, environment: Environment | None, *, simulated: bool
    ) -> str | None:
        """Return the text that study.toml needs for this session, or None if it is right."""
        if (text := self._manifest_text()) is None:
            title = tomli_w.dumps({"title": self.root.resolve().name[:200]})
            where, flag = environment or Environment.HOME, str(simulated).lower()
            return (
                _NEW_MANIFEST.format(title=title, environment=where, simulated=flag) + _FILES_ENTRY
            )
        manifest = parse_manifest(text)
        if manifest.simulated != simulated:
            kinds = ("real", "simulated")
            raise _manifest_error(
                f"the study is {kinds[manifest.simulated]}, and these devices are "
                f"{kinds[simulated]}. Record into another folder."
            )
        if environment not in (None, manifest.environment):
            raise _manifest_error(
                f"the study's environment is {manifest.environment}, not {environment}. Correct "
                "it there, or record into another folder."
            )
        episode = _episode_name(0)
        path = f"{participant}/{episode}.h5"
        for rule in manifest.files:
            found = match_path(rule.pattern, path)
            if found == PathMatch(participant, "", episode):
                return None
            if found or "{participant}" not in rule.pattern:
                raise _manifest_error(
                    f"the pattern {quoted(rule.pattern)} does not go with {PATTERN}, which the "
                    "recorder writes. Change it, or record into another folder."
                )
        parse_manifest(text + _FILES_ENTRY)
        return text + _FILES_ENTRY

    def write_manifest(self, text: str) -> None:
        replace_file(self.root / MANIFEST_NAME, [text.encode()])

    def caps_at_aggregate(self) -> bool:
        return (manifest := self.manifest()) is not None and manifest.consent is Consent.AGGREGATE

    def new_journal(self, participant: str, at_s: float) -> Path:
        """Choose a journal's path in the participant's folder, so deleting that removes it too."""
        (self.root / participant).mkdir(exist_ok=True)  # see `is_disowned`
        base = self.unreduced if self.reduces else self.root
        (folder := base / participant / RECORDER_FOLDER).mkdir(parents=True, exist_ok=True)
        places = (folder, base / participant, self.root / participant)
        names = (_episode_name(at_s) + (f"_{n}" if n > 1 else "") for n in count(1))
        name = next(n for n in names if not any([*place.glob(f"{n}.*")] for place in places))
        return folder / f"{name}{SUFFIX}"

    def is_disowned(self, journal: Path) -> bool:
        """Check whether a journal beside the study has lost its participant's folder in it."""
        return not (self.root / journal.parents[1].name).is_dir()

    def journals(self) -> list[Path]:
        """List the journals of unfinished episodes."""
        pattern = f"*/{RECORDER_FOLDER}/*{SUFFIX}"
        return sorted(path for base in (self.root, self.unreduced) for path in base.glob(pattern))

    def _manifest_text(self) -> str | None:
        path = self.root / MANIFEST_NAME
        return decode_manifest(path.read_bytes()) if path.exists() else None


def replace_file(path: Path, chunks: Iterable[bytes]) -> None:
    """Write a file atomically, even across a power cut. Study readers skip the partial name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"._{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def _episode_name(at_s: float) -> str:
    return datetime.fromtimestamp(at_s).strftime("%Y-%m-%d_%H%M%S")


def _manifest_error(message: str) -> InputError:
    return InputError(Problem(message, MANIFEST_NAME))
