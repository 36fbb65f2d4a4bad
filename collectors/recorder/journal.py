"""An episode as it is being recorded: each packet, untouched, appended as it arrives.

A record is a marker, a header, its payload and a CRC-32. The first record is JSON that says whose
episode it is. Whatever follows a damaged or unfinished record is found again by its marker.
"""

import json
import os
import struct
import threading
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from collectors.devices.packet_types import Setup
from ingest.errors import InputError, Problem

VERSION = 1
SUFFIX = ".journal"
SYNC_EVERY_S = 0.5
_MARKER = b"\xe5\x4a"
_HEAD = struct.Struct("<2sBBBIId")  # marker, type, device, channel, connection, size, time
_CRC = struct.Struct("<I")
_MAX_PAYLOAD_BYTES = 1 << 24
_READ_BYTES = 1 << 20


class EntryType(IntEnum):
    HEADER = 0
    SETUP = 1
    PACKET = 2
    LABEL = 3  # in force from its time on. An empty one ends the last


@dataclass(frozen=True)
class Header:
    participant: str
    consent: str
    started_s: float
    devices: int
    version: int = VERSION


class Record(NamedTuple):
    entry: int
    device: int
    channel: int
    connection: int
    time_s: float
    payload: bytes


class Journal:
    """An append-only journal file.

    Each write goes straight to the system, so a kill loses nothing. A power cut loses what came
    since the last sync, which a thread makes twice a second.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self.path = path
        self._file = path.open("xb", buffering=0)
        self._closing = threading.Event()
        self._failure: OSError | None = None
        try:
            self._append(EntryType.HEADER, json.dumps(asdict(header)).encode(), header.started_s)
        except OSError:
            self._file.close()
            path.unlink()
            raise
        self._syncing = threading.Thread(target=self._sync, daemon=True)
        self._syncing.start()

    def setup(self, device: int, connection: int, setup: Setup) -> None:
        self._append(EntryType.SETUP, json.dumps(setup.to_json()).encode(), 0, device, connection)

    def packet(self, device: int, connection: int, channel: int, at_s: float, data: bytes) -> None:
        self._append(EntryType.PACKET, data, at_s, device, connection, channel)

    def label(self, at_s: float, label: str) -> None:
        self._append(EntryType.LABEL, label.encode(), at_s)

    def close(self) -> None:
        """Start closing the file, and return at once. The thread syncs the rest."""
        self._closing.set()

    def wait(self) -> None:
        self._syncing.join()

    def _append(
        self,
        entry: EntryType,
        payload: bytes,
        time_s: float,
        device: int = 0,
        connection: int = 0,
        channel: int = 0,
    ) -> None:
        if self._failure:
            raise self._failure
        body = (
            _HEAD.pack(_MARKER, entry, device, channel, connection, len(payload), time_s) + payload
        )
        rest = body + _CRC.pack(zlib.crc32(body))
        while rest:
            rest = rest[self._file.write(rest) :]

    def _sync(self) -> None:
        try:
            for folder in self.path.parents[:3]:  # each may be new
                sync_folder(folder)
            while not self._closing.wait(SYNC_EVERY_S):
                os.fsync(self._file.fileno())
            os.fsync(self._file.fileno())
        except OSError as error:
            self._failure = error
            self._closing.wait()
        finally:
            self._file.close()


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        pass  # some file systems cannot, and keep their folders safe by other means
    finally:
        os.close(descriptor)


class JournalReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged_bytes = 0  # between intact records. An unfinished end is not counted

    def header(self) -> Header | None:
        """Read the header. Return None if nothing was written."""
        first = next(self.records(), None)
        if first is None and self.path.stat().st_size < 1024:
            return None
        if first is None or first.entry != EntryType.HEADER:
            message = (
                "its start is damaged, so nobody's consent is on record for it. Restore it from "
                "a backup, or move it out of the study."
            )
            raise InputError(Problem(message, str(self.path)))
        fields = json.loads(first.payload)
        if fields["version"] > VERSION:
            raise InputError(Problem("a newer EarShare wrote it. Upgrade.", str(self.path)))
        return Header(**fields)

    def records(self) -> Iterator[Record]:
        self.damaged_bytes = skipped = position = 0
        data = b""
        with self.path.open("rb") as file:

            def holds(size: int) -> bool:
                nonlocal data, position
                if len(data) - position < size:
                    data, position = data[position:] + file.read(max(size, _READ_BYTES)), 0
                return len(data) - position >= size

            while holds(_HEAD.size + _CRC.size):
                marker, entry, device, channel, link, size, at_s = _HEAD.unpack_from(data, position)
                length = _HEAD.size + size
                if marker == _MARKER and size <= _MAX_PAYLOAD_BYTES and holds(length + _CRC.size):
                    body = data[position : position + length]
                    if _CRC.unpack_from(data, position + length) == (zlib.crc32(body),):
                        self.damaged_bytes, skipped = self.damaged_bytes + skipped, 0
                        position += length + _CRC.size
                        yield Record(entry, device, channel, link, at_s, body[_HEAD.size :])
                        continue
                found = data.find(_MARKER, position + 1)
                following = found if found >= 0 else max(position + 1, len(data) - 1)
                skipped, position = skipped + following - position, following
