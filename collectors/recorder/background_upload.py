"""Uploads the study in the background whenever it has grown. Recording never waits for it."""

import threading
import time
from collections.abc import Callable
from pathlib import Path

from collectors.connection import ClientError, Connection, Refused
from collectors.study_upload import UploadResult, upload_study

RETRY_EVERY_S = 10.0
_FINAL_RETRY_PAUSES_S = (1, 2, 4)  # once the recording has ended and someone is waiting


class BackgroundUploader:
    """Uploads the study from a background thread after each `send`, and retries failures."""

    def __init__(self, connection: Connection, study: Path, note: Callable[[str], None]) -> None:
        self._connection, self._study, self._note = connection, study, note
        self._wake = threading.Event()
        self._requested = self._tried = 0
        self._closing = False
        self._outcome: UploadResult | Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self) -> None:
        self._requested += 1
        self._wake.set()

    def close(self) -> UploadResult | Exception | None:
        """Retry a few more times, and return the last upload's result or error, if any."""
        self._closing = True
        self._wake.set()
        self._thread.join()
        for pause_s in (0, *_FINAL_RETRY_PAUSES_S):
            if self._is_due():
                time.sleep(pause_s)
                self._upload()
        return self._outcome

    def _run(self) -> None:
        while not self._closing:
            self._wake.wait(RETRY_EVERY_S)
            self._wake.clear()
            if self._is_due() and not self._closing:
                self._upload()

    def _is_due(self) -> bool:
        transient = isinstance(self._outcome, ClientError) and not isinstance(
            self._outcome, Refused
        )
        return transient or self._tried < self._requested

    def _upload(self) -> None:
        self._tried, before = self._requested, self._outcome
        try:
            self._outcome = upload_study(self._connection, self._study)
            self._note(f"Uploaded to the draft {self._outcome.study}.")
        except Exception as error:  # whatever it is, the recording goes on, and `close` reports it
            self._outcome = error
            if not (self._closing or isinstance(before, type(error))):
                self._note(f"Not uploaded yet, and the recording goes on. {error}")
