"""Reads WAV and FLAC through libsndfile. Samples are read on demand, and no tag is kept."""

import re
import struct
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from ingest.errors import InputError, Problem
from ingest.formats.audio_channels import read_frames
from ingest.reader_interface import ReadResult, Source

_NEEDS_DOUBLES = ("PCM_32", "DOUBLE")
_PCM_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_UNKNOWN_FRAMES = 2**62


def recognizes(head: bytes) -> bool:
    wave = head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"
    return wave or head.startswith(b"fLaC")


class _Frames:
    def __init__(self, sound: soundfile.SoundFile, name: str) -> None:
        self._sound, self._name = sound, name
        self.shape: tuple[int, ...] = (sound.frames, sound.channels)
        self.dtype = np.dtype(np.float64 if sound.subtype in _NEEDS_DOUBLES else np.float32)

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        first, end, step = rows.indices(self.shape[0])
        try:
            if self._sound.tell() != first:
                self._sound.seek(first)
            block = self._sound.read(max(0, end - first), self.dtype.name, always_2d=True)
            if len(block) == max(0, end - first):
                return np.asarray(block[::step])
        except soundfile.LibsndfileError:
            pass
        at_s = first / self._sound.samplerate
        message = f"the audio is damaged or cut short after {at_s:.1f} s. Export it again."
        raise InputError(Problem(message, self._name))


def read(source: Source) -> ReadResult:
    size = source.size
    claimed = _claimed_bytes(source)
    source.file.seek(0)
    try:
        sound = source.resources.enter_context(soundfile.SoundFile(source.file))
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"the audio header cannot be read ({error.error_string.rstrip('.')}). Export it again."
        ) from None
    if sound.frames >= _UNKNOWN_FRAMES:
        raise InputError("the header does not give the audio's length. Encode it again, to a file.")
    if not sound.frames:
        raise InputError("there are no audio samples. Export the recording again, or remove it.")
    frames = _Frames(sound, source.name)
    unpacked = sound.frames * sound.channels * frames.dtype.itemsize
    source.limits.check("unpacked_bytes", unpacked, "the decoded size in bytes")
    source.limits.check("columns", sound.channels, "the number of channels")
    if claimed and claimed > size + 1:
        source.warn(
            f"the file is cut short: its header counts {claimed:,} bytes, and {size:,} are there. "
            f"The {sound.frames:,} samples that remain were kept."
        )
    container = "flac" if sound.format == "FLAC" else "wav"
    full_scale = 2.0 ** (_PCM_BITS.get(sound.subtype, 1) - 1)
    return read_frames(source, frames, sound.samplerate, container, full_scale, sound.comment)


def _claimed_bytes(source: Source) -> int | None:
    """Return where a WAV file says that its samples end. Refuse one that holds more."""
    size = source.size
    head = source.file.read(36)
    if head.startswith(b"fLaC") or len(head) < 36:
        return None
    order, position = ">" if head.startswith(b"RIFX") else "<", 12
    for _ in range(1000):
        source.file.seek(position)
        if len(chunk := source.file.read(8)) < 8:
            break
        (length,) = struct.unpack(f"{order}I", chunk[4:])
        if chunk[:4] == b"data":
            if length == 0xFFFFFFFF:
                if head[12:16] != b"ds64":
                    return None  # written as a stream: the samples run to the end
                (length,) = struct.unpack("<Q", head[28:36])
            end = int(position + 8 + length)
            source.file.seek(min(size, end + length % 2))
            if size - end > 4096 and not _is_metadata(source.file.read(8), order, size - end):
                raise InputError(
                    f"{size - end:,} bytes follow the samples that the header counts, so the "
                    "recorder may not have finished the file. Repair it, as with "
                    "`sox --ignore-length in.wav out.wav`."
                )
            return end
        position += 8 + length + length % 2
    return None


def _is_metadata(head: bytes, order: str, left: int) -> bool:
    """Return whether what follows the samples is a tag or another chunk, and not more samples."""
    named = re.fullmatch(rb"[A-Za-z0-9_ ]{4}", head[:4]) is not None
    return head.startswith(b"ID3") or (named and struct.unpack(f"{order}I", head[4:])[0] <= left)
