"""Lists and inflates an uploaded zip in the sandbox. It never imports Django.

It is sent the limits and the zip, and answers with the number of files, then each one's path and
size. After that, each request is for one chunk of one file, and an empty chunk ends the file.
"""

from collections.abc import Iterator
from dataclasses import asdict
from typing import IO

from analytics.sandbox.pipe_protocol import receive_bytes, receive_json, send_bytes, send_json
from ingest.encrypted_temp_files import ScratchSpace
from ingest.errors import InputError, LimitExceeded
from ingest.input_limits import Limits
from ingest.study.folder_or_zip import ZipFiles


def run(inbox: IO[bytes], outbox: IO[bytes], spill: IO[bytes]) -> None:
    limits = Limits(**receive_json(inbox))
    try:
        files = ZipFiles(ScratchSpace(spill).file(receive_bytes(inbox)), limits)
    except InputError as error:
        _send_error(outbox, error)
        return
    send_json(outbox, {"files": len(files.sizes)})
    for entry in files.sizes.items():
        send_json(outbox, entry)
    reading: dict[str, Iterator[bytes]] = {}
    while request := receive_json(inbox):
        path = request["path"]
        if request["from_start"]:
            reading[path] = files.chunks(path)
        try:
            chunk = next(reading[path], b"")
        except InputError as error:
            _send_error(outbox, error)
            continue
        if not chunk:
            del reading[path]
        send_json(outbox, {})
        send_bytes(outbox, [chunk])


def _send_error(outbox: IO[bytes], error: InputError) -> None:
    problems = [asdict(problem) for problem in error.problems]
    send_json(outbox, {"problems": problems, "over_limit": isinstance(error, LimitExceeded)})
