"""Records a participant into a study folder, and recovers what an earlier run left unfinished."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from collectors.devices.interface import Device, DeviceError
from collectors.recorder.journal import Header, Journal
from collectors.recorder.save_episode import Reducer, SavedEpisode, save_journal
from collectors.recorder.session import RecordingSession, Schedule, steady_clock
from collectors.recorder.study_folder import StudyFolder
from ingest.study.manifest import Consent


class DiskError(OSError):
    """An episode could not be written out. What its journal holds is safe."""


@dataclass
class Recorder:
    """Records sessions into a study folder. Use it inside `StudyFolder.held`."""

    study: StudyFolder
    reduce: Reducer
    saved: Callable[[SavedEpisode], None] = lambda episode: None  # maybe from another thread
    note: Callable[[str], None] = lambda text: None
    now_s: Callable[[], float] = field(default_factory=steady_clock)

    def recover(self) -> list[SavedEpisode]:
        journals = self.study.journals()
        for path in (orphaned := list(filter(self.study.is_disowned, journals))):
            self.note(
                f"{path} was not recovered, as {path.parents[1].name} is no longer in the study. "
                f"Delete {path.parents[1]}, or make their folder again to recover it."
            )
        with self._disk_errors():
            found = (self._finish(path) for path in journals if path not in orphaned)
            return [episode for episode in found if episode]

    @contextmanager
    def sitting(
        self,
        devices: Sequence[Device],
        participant: str,
        consent: Consent,
        schedule: Schedule,
        prepare: Callable[[], None] = lambda: None,
    ) -> Iterator[RecordingSession]:
        """Yield a recording session to run. When the block ends, every episode is in the study.

        `prepare` is called once the devices have answered, before anything is written.
        """
        results: list[Future[SavedEpisode | None]] = []

        def open_journal(at_s: float) -> Journal:
            if not results:
                prepare()
            header = Header(participant, consent, at_s, len(devices))
            return Journal(self.study.new_journal(participant, at_s), header)

        def finish_when_closed(journal: Journal) -> SavedEpisode | None:
            journal.wait()
            return self._finish(journal.path)

        def closed(journal: Journal) -> None:
            results.append(finisher.submit(finish_when_closed, journal))

        with self._disk_errors():
            with ThreadPoolExecutor(1) as finisher:
                yield RecordingSession(
                    devices, schedule, open_journal, closed, self.note, self.now_s
                )
            for result in results:
                result.result()

    def _finish(self, journal: Path) -> SavedEpisode | None:
        if episode := save_journal(self.study, journal, self.reduce):
            self.saved(episode)
        return episode

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            raise
        except OSError as error:
            root = self.study.root
            remedy = (
                f"What was recorded is safe. Make room, then run `earshare recover {root}`."
                if self.study.journals()
                else "Make room, or choose another folder."
            )
            raise DiskError(f"{root} cannot be written to: {error.strerror}. {remedy}") from None
