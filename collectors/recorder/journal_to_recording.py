"""Turns a journal into a recording. A clean stop and a recovery both do exactly this."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from collectors.devices.packet_types import PacketError, Setup, Timing
from collectors.devices.registry import DECODERS
from collectors.recorder.clock_fit import Arrivals, ClockFit
from collectors.recorder.journal import EntryType, Header, JournalReader, Record
from collectors.recorder.packet_timing import TIMING_METHODS, PacketTime
from collectors.recorder.stream_builder import StreamBuilder
from ingest import openearable_gyro
from ingest.recording import Clock, Recording, Span, Stream, UnknownData

_MAX_LINK_DELAY_S = 0.25
_IDENTITY_FIT = ClockFit(np.zeros(1), np.zeros(1))


@dataclass
class ConnectionReport:
    """Counts of the samples received and lost in one connection.

    Loss is what is missing between a sensor's first and last samples. It is counted where packets
    have an index, and estimated from their times where they have a clock.
    """

    device: int
    driver: str
    settings: dict[str, str]
    samples: Counter[str] = field(default_factory=Counter)
    lost: Counter[str] = field(default_factory=Counter)
    exact: bool = False
    repeated: int = 0  # packets that came twice, and are stored once
    unreadable: int = 0
    breaks: int = 0  # where the system dropped sound, or the device's clock jumped
    warnings: list[str] = field(default_factory=list)  # about its device, on the last connection

    def to_json(self) -> dict[str, object]:
        return dict(vars(self))


@dataclass(frozen=True)
class AssembledRecording:
    recording: Recording
    connections: tuple[ConnectionReport, ...]
    whole: bool  # all that the journal holds is in the recording


@contextmanager
def assemble(reader: JournalReader, header: Header) -> Iterator[AssembledRecording]:
    """Build a recording from a journal. Its samples are readable until the block ends."""
    with ExitStack() as resources:
        signals: list[Stream | UnknownData] = []
        reports: list[ConnectionReport] = []
        for number in range(header.devices):
            device = _DeviceAssembler(reader, header, resources)
            own = (r for r in reader.records() if r.device == number and r.connection)
            connections = [
                device.read_connection(number, records)
                for _, records in groupby(own, lambda record: record.connection)
            ]
            found = [s for track in device.tracks.values() for s in track.signals(device.fits)]
            signals += _with_faults_corrected(found, connections)
            reports += connections
        streams = tuple(signal for signal in signals if isinstance(signal, Stream))
        start_s = min((stream.start_s for stream in streams), default=0.0)
        end_s = max((stream.end_s for stream in streams), default=0.0)
        recording = Recording(
            streams,
            _spans(reader.records(), header, start_s, end_s),
            tuple(signal for signal in signals if isinstance(signal, UnknownData)),
            Clock.UNIX,
            round(header.started_s * 1e6) * 1000,
            {"connections": json.dumps([report.to_json() for report in reports])},
        )
        whole = not (reader.damaged_bytes or any(report.unreadable for report in reports))
        yield AssembledRecording(recording.from_first_sample(), tuple(reports), whole)


def _with_faults_corrected(
    signals: list[Stream | UnknownData], connections: list[ConnectionReport]
) -> list[Stream | UnknownData]:
    """Correct one device's signals. A single packet cannot show a fault, so no driver can."""
    faulty = [report for report in connections if report.driver == openearable_gyro.DRIVER]
    if not faulty:
        return signals
    own = Recording(tuple(signal for signal in signals if isinstance(signal, Stream)))
    own = openearable_gyro.correct_gyro(own, faulty[-1].warnings.append, known_device=True)
    return [*own.streams, *(signal for signal in signals if isinstance(signal, UnknownData))]


def _spans(
    records: Iterable[Record], header: Header, start_s: float, end_s: float
) -> tuple[Span, ...]:
    changes = [
        (min(max(record.time_s - header.started_s, start_s), end_s), record.payload.decode())
        for record in records
        if record.entry == EntryType.LABEL
    ]
    ends_s = [at_s for at_s, _ in changes[1:]] + [end_s]
    spans = (
        Span(at_s, until_s, label) for (at_s, label), until_s in zip(changes, ends_s, strict=False)
    )
    return tuple(span for span in spans if span.label and span.end_s > span.start_s)


class _DeviceAssembler:
    def __init__(self, reader: JournalReader, header: Header, resources: ExitStack) -> None:
        self.tracks: dict[tuple[int, int, float], StreamBuilder] = {}
        self.fits: list[ClockFit] = []
        self._folder, self._origin_s, self._resources = (
            reader.path.parent,
            header.started_s,
            resources,
        )

    def read_connection(self, device: int, records: Iterator[Record]) -> ConnectionReport:
        first = next(records)
        if first.entry != EntryType.SETUP:  # it was damaged, and another's scale would be a guess
            return ConnectionReport(device, "", {}, unreadable=1 + sum(1 for _ in records))
        setup = Setup.from_json(json.loads(first.payload))
        exact = setup.timing is Timing.INDEX
        report = ConnectionReport(device, setup.driver, dict(setup.settings), exact=exact)
        tracks = {}
        for sensor in setup.sensors:
            key = (sensor.id, sensor.width, sensor.rate_hz)
            if key not in self.tracks:
                self.tracks[key] = StreamBuilder(sensor, setup.side, self._folder, self._resources)
            tracks[sensor.id] = self.tracks[key]
            tracks[sensor.id].use(sensor)

        arrivals, due_s = Arrivals(), dict[int, float]()
        for mark in TIMING_METHODS[setup.timing](
            self._decode(setup, records, tracks, report), setup
        ):
            if mark.after_gap and due_s:
                self._end_run(arrivals, setup)
                arrivals, due_s, setup = Arrivals(), {}, replace(setup, synced=False)
                report.breaks += 1
            track, last_s = tracks[mark.sensor], mark.tick + (mark.samples - 1) * mark.step_s
            name, rate_hz = track.sensor.name, track.sensor.rate_hz
            report.samples[name] += mark.samples
            report.lost[name] += max(
                0, round((mark.tick - due_s.get(mark.sensor, mark.tick)) * rate_hz)
            )
            due_s[mark.sensor] = last_s + (1 / rate_hz if rate_hz else 0)
            arrivals.add(mark.tick, last_s, mark.arrival_s)
            track.add_place(len(self.fits), mark)
        if due_s:
            self._end_run(arrivals, setup)
        return report

    def _decode(
        self,
        setup: Setup,
        records: Iterator[Record],
        tracks: dict[int, StreamBuilder],
        report: ConnectionReport,
    ) -> Iterator[PacketTime]:
        decode, widths = DECODERS[setup.driver], {s.id: s.width for s in setup.sensors}
        numbered = setup.timing in (Timing.INDEX, Timing.DEVICE)
        shift_s = self._origin_s if setup.synced else 0.0
        latest: dict[int, bytes] = {}
        for record in records:
            try:
                batches = decode(setup, record.channel, record.payload)
            except PacketError:
                report.unreadable += 1
                continue
            for batch in batches:
                if numbered and latest.get(batch.sensor) == record.payload:
                    report.repeated += 1
                    continue
                latest[batch.sensor] = record.payload
                tracks[batch.sensor].add_values(batch)
                samples, arrival_s = (
                    len(batch.values) // widths[batch.sensor],
                    record.time_s - self._origin_s,
                )
                yield PacketTime(
                    batch.sensor,
                    samples,
                    batch.tick - shift_s,
                    batch.step_s,
                    arrival_s,
                    batch.after_gap,
                )

    def _end_run(self, arrivals: Arrivals, setup: Setup) -> None:
        fit = _IDENTITY_FIT if setup.timing is Timing.ARRIVAL else arrivals.fit()
        # A clock that was just set shows the delay that all packets share. Arrivals show its drift.
        if setup.synced and 0 < (delay_s := fit.lags_s[0]) < _MAX_LINK_DELAY_S:
            fit = replace(fit, lags_s=fit.lags_s - delay_s)
        self.fits.append(fit)
