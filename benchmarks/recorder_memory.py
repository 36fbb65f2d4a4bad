"""Measures the recorder's peak memory over 8 hours, and over half an hour for comparison.

Run with `python -m benchmarks.recorder_memory`. Each recording is made in a process of its own, on
an accelerated clock, from a simulated earbud at 100 Hz with 5% loss and a simulated microphone at
2 kHz. The peak includes turning the journal into the episode's file.
"""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from analytics.simulation.device_signals import walking_motion, walking_sound
from benchmarks.accelerated_clock import now_s, run_accelerated
from collectors.devices.interface import DeviceSpec
from collectors.devices.simulated import SignalSource, simulated_earbud, simulated_microphone
from collectors.recorder.recorder import Recorder
from collectors.recorder.save_episode import SavedEpisode
from collectors.recorder.session import Schedule
from collectors.recorder.study_folder import StudyFolder
from ingest.study.manifest import Consent
from policies.speech_removal import remove_speech


def record(hours: float) -> tuple[float, int]:
    """Record for `hours`. Return the peak in megabytes, and how many samples were stored."""
    wearer = SignalSource(partial(walking_motion, 0), partial(walking_sound, 0))
    devices = [
        simulated_earbud(DeviceSpec.parse("simulated,rate=100,loss=0.05"), wearer),
        simulated_microphone(DeviceSpec.parse("simulated-mic,rate=2000"), wearer),
    ]
    episodes: list[SavedEpisode] = []
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(StudyFolder(Path(folder)), remove_speech, episodes.append, now_s=now_s)
        with recorder.sitting(
            devices, "P", Consent.SHARE, Schedule(seconds=hours * 3600)
        ) as sitting:
            run_accelerated(sitting.run())
    samples = sum(report.samples.total() for report in episodes[0].connections)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, samples


def main() -> None:
    peaks = []
    for hours in (0.5, 8):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            peak, samples = process.submit(record, hours).result()
        print(f"{hours:g} h, {samples:,} samples: {peak:.0f} MB")
        peaks.append(peak)
    print(f"16 times the length takes {peaks[1] / peaks[0]:.2f} times the memory")


if __name__ == "__main__":
    main()
