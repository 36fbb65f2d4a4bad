"""Decodes MP3 and M4A through FFmpeg's libraries, and Ogg through libsndfile. No tag is kept.

These formats do not seek to the sample, and some only estimate their length, so the sound is
decoded once into scratch space. The demuxer is chosen here and may open nothing else, which rules
out playlists and references to other files.
"""

import os
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from ingest.errors import InputError
from ingest.formats.audio_channels import read_frames
from ingest.formats.container_parts import keep_whole
from ingest.library_errors import refusing_damage
from ingest.reader_interface import ReadResult, Source

if TYPE_CHECKING:
    from av.audio.stream import AudioStream
    from av.container import InputContainer

_CODECS = ("mp3", "mp3float", "aac", "alac", "opus", "flac")
_OPTIONS = {"protocol_whitelist": "none", "codec_whitelist": ",".join(_CODECS)}
_DAMAGED = "the audio is damaged or cut short. Export it again."
_MPEG1_KBPS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG2_KBPS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_PICTURES = (b"heic", b"heix", b"mif1", b"avif", b"crx ")  # stored in the same boxes as M4A


def recognizes(head: bytes) -> bool:
    return _container(head) is not None


def _container(head: bytes) -> str | None:
    if head.startswith(b"OggS\0"):
        return "ogg"
    if head[4:8] == b"ftyp" and head[0] == 0 and head[8:12] not in _PICTURES:
        return "m4a"
    # Any binary file may start like one frame, so a second must follow it.
    framed = (length := _mp3_frame_bytes(head)) and _mp3_frame_bytes(head[length:])
    return "mp3" if framed or head.startswith((b"ID3\2", b"ID3\3", b"ID3\4")) else None


def _mp3_frame_bytes(head: bytes) -> int:
    if len(head) < 4 or head[0] != 0xFF or head[1] & 0xE6 != 0xE2 or head[2] & 12 == 12:
        return 0
    version = head[1] >> 3 & 3
    kbps = (_MPEG1_KBPS if version == 3 else _MPEG2_KBPS)[head[2] >> 4]
    rate_hz = (44100, 48000, 32000)[head[2] >> 2 & 3] // (4, 4, 2, 1)[version]
    return kbps and (144_000 if version == 3 else 72_000) * kbps // rate_hz + (head[2] >> 1 & 1)


class _DecodedFrames:
    def __init__(self, file: IO[bytes], channels: int) -> None:
        if not file.tell():
            raise InputError("there are no audio samples. Export it again, or remove it.")
        self._file, self._row_bytes = file, 4 * channels
        self.shape: tuple[int, ...] = (file.tell() // self._row_bytes, channels)
        self.dtype = np.dtype(np.float32)

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        first, end, step = rows.indices(self.shape[0])
        self._file.seek(first * self._row_bytes)
        data = bytearray(self._file.read(max(0, end - first) * self._row_bytes))
        return np.frombuffer(data, np.float32).reshape(-1, self.shape[1])[::step]


def read(source: Source) -> ReadResult:
    container = _container(source.file.read(8192)) or ""
    source.file.seek(0)
    return _read_ogg(source) if container == "ogg" else _read_mpeg(source, container)


def _read_ogg(source: Source) -> ReadResult:
    """Read Vorbis or Opus. FFmpeg drops the last samples of a short Vorbis file."""
    tracks, finished = _ogg_pages(source.file)
    if tracks > 1:
        return keep_whole(source, "this is not one track of sound. Export it as WAV")
    source.file.seek(0)
    file = source.resources.enter_context(source.scratch.file())
    with refusing_damage(_DAMAGED), soundfile.SoundFile(source.file) as sound:
        while len(block := sound.read(1 << 16, "float32", always_2d=True)):
            _append(source, file, block)
        frames, rate_hz = _DecodedFrames(file, sound.channels), sound.samplerate
        if finished and frames.shape[0] < sound.frames:
            raise InputError(_DAMAGED)
    if not finished:
        _warn_cut_short(source, frames.shape[0] / rate_hz)
    return read_frames(source, frames, rate_hz, "ogg")


def _ogg_pages(file: IO[bytes]) -> tuple[int, bool]:
    """Count the tracks, of which libsndfile would read one, and see whether the last one ends."""
    size, position, tracks, finished = file.seek(0, os.SEEK_END), 0, 0, False
    while position + 27 <= size:
        file.seek(position)
        if not (header := file.read(27)).startswith(b"OggS"):
            break
        position += 27 + header[26] + sum(file.read(header[26]))
        tracks += bool(header[5] & 2)
        finished = bool(header[5] & 4) and position <= size
    return tracks, finished


def _append(source: Source, file: IO[bytes], rows: NDArray[Any]) -> None:
    source.limits.check("columns", rows.shape[1], "the number of channels")
    file.write(rows.astype(np.float32).tobytes())
    source.limits.check("unpacked_bytes", file.tell(), "the decoded size in bytes")


def _warn_cut_short(source: Source, decoded_s: float) -> None:
    source.warn(f"the audio may be cut short. The {decoded_s:.1f} s that decode were kept.")


def _read_mpeg(source: Source, container: str) -> ReadResult:
    import av

    with (
        refusing_damage(_DAMAGED),
        av.open(source.file, "r", container, _OPTIONS, metadata_errors="ignore") as media,
    ):
        covers = av.stream.Disposition.attached_pic
        if any(not video.disposition & covers for video in media.streams.video):
            return keep_whole(source, "this is a video. To have its sound read, export it as WAV")
        if len(media.streams.audio) != 1 or media.streams.audio[0].name not in _CODECS:
            return keep_whole(source, "this is not one track in a known codec. Export it as WAV")
        frames, rate_hz = _decode(source, media, media.streams.audio[0])
    return read_frames(source, frames, rate_hz, container)


def _decode(
    source: Source, media: "InputContainer", track: "AudioStream"
) -> tuple[_DecodedFrames, int]:
    import av

    file = source.resources.enter_context(source.scratch.file())
    track.codec_context.thread_count = 1
    form, damaged = None, False
    for packet in media.demux(track):
        try:
            decoded = packet.decode()
        except av.InvalidDataError:
            damaged = True  # harmless only at either end, where tags and cut-off frames lie
            continue
        for frame in decoded:
            if form and damaged:
                raise InputError(_DAMAGED)
            damaged, channels = False, frame.layout.nb_channels
            if (form := form or (frame.sample_rate, channels)) != (frame.sample_rate, channels):
                raise InputError("the rate or the channels change midway. Export it as WAV.")
            block = frame.to_ndarray()
            rows = block.T if frame.format.is_planar else block.reshape(-1, channels)
            scale = 1 if rows.dtype.kind == "f" else 2 ** (8 * rows.itemsize - 1)
            _append(source, file, rows / scale)
    if not form:
        raise InputError(_DAMAGED)
    frames = _DecodedFrames(file, form[1])
    stated_s = float((track.duration or 0) * (track.time_base or 0))
    decoded_s = frames.shape[0] / form[0]
    if damaged or decoded_s < 0.98 * stated_s - 0.25:
        _warn_cut_short(source, decoded_s)
    return frames, form[0]
