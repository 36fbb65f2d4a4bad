"""Records from virtual devices through the real bleak client, on an accelerated clock."""

import asyncio
from dataclasses import dataclass, field

from benchmarks.accelerated_clock import EPOCH_S, now_s, run_accelerated
from collectors.devices.bluetooth import BluetoothAdapter, BluetoothDevice
from collectors.devices.interface import DeviceSpec
from collectors.devices.registry import DRIVERS
from collectors.recorder.recorder import Recorder
from collectors.recorder.session import Schedule
from collectors.recorder.study_folder import StudyFolder
from ingest.formats.registry import read_file
from ingest.study.manifest import Consent, Environment
from policies.speech_removal import remove_speech
from tests.collectors.virtual.link import Air


@dataclass
class Recorded:
    episodes: list = field(default_factory=list)
    notes: list = field(default_factory=list)
    session: object = None

    @property
    def connections(self):
        return [report for episode in self.episodes for report in episode.connections]

    def streams(self, episode=0):
        """As the server would read them, with times on the virtual devices' clock."""
        recording = read_file(self.episodes[episode].path).recording
        return recording.shifted(recording.start_ns / 1e9 - EPOCH_S).named_streams()


def radio_on(air):
    return BluetoothAdapter(DRIVERS, air.scanner_options, air.client_options)


def record_from(folder, peripherals, *names, meanwhile=None, air=(), **schedule):
    """`meanwhile` is given the session, once it has started."""
    recorded, study = Recorded(), StudyFolder(folder)
    recorder = Recorder(
        study, remove_speech, recorded.episodes.append, recorded.notes.append, now_s
    )

    async def act(session):
        while session.started_s is None:
            await asyncio.sleep(0.01)
        await meanwhile(session)

    async def run():
        async with Air(**dict(air)) as link:
            for peripheral in peripherals:
                await link.add(peripheral)
            radio = radio_on(link)
            chosen = names or [peripheral.name for peripheral in peripherals]
            devices = [BluetoothDevice(DeviceSpec.parse(name), radio) for name in chosen]
            with recorder.sitting(devices, "P1", Consent.SHARE, Schedule(**schedule)) as session:
                recorded.session = session
                await asyncio.gather(session.run(), *([act(session)] if meanwhile else []))

    with study.held():
        if text := study.planned_manifest("P1", Environment.LAB, simulated=False):
            study.write_manifest(text)
        run_accelerated(run())
    return recorded
