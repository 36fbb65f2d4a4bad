"""A recording session: one participant, one clock, one run of labels, one or more episodes."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, replace
from typing import Any

from collectors.devices.interface import Device
from collectors.recorder.device_connection import DeviceConnection
from collectors.recorder.journal import Journal
from collectors.recorder.live_status import State
from collectors.recorder.protocol_file import Step


@dataclass(frozen=True)
class Schedule:
    """A session's labels and timing. Without `seconds` or `steps`, it lasts until stopped."""

    label: str = ""  # in force at the start
    choices: tuple[str, ...] = ()  # for the number keys and the earbud's button
    steps: tuple[Step, ...] = ()
    seconds: float | None = None
    episode_s: float | None = None


def steady_clock() -> Callable[[], float]:
    """Return a Unix-time clock that ignores system clock corrections, and runs on during sleep."""
    source = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
    offset_s = time.time() - time.clock_gettime(source)
    return lambda: time.clock_gettime(source) + offset_s


class RecordingSession:
    """One participant's recording session. Call its methods in the event loop's thread."""

    def __init__(
        self,
        devices: Sequence[Device],
        schedule: Schedule,
        open_journal: Callable[[float], Journal],
        closed: Callable[[Journal], None],
        note: Callable[[str], None],
        now_s: Callable[[], float],
    ) -> None:
        self.schedule, self.note, self.now_s = schedule, note, now_s
        self.channels = [
            DeviceConnection(number, device, self) for number, device in enumerate(devices)
        ]
        self.label = schedule.steps[0].label if schedule.steps else schedule.label
        self.started_s: float | None = None
        self.step: tuple[int, float] | None = None  # which of the protocol's, and when it ends
        self.episodes = 0
        self._open_journal, self._closed = open_journal, closed
        self._journal: Journal | None = None
        self._stopping = asyncio.Event()
        self._failure: BaseException | None = None

    async def run(self) -> None:
        """Record until stopped. If a device cannot start or the disk fails, stop all and raise."""
        tasks = [self._task(c.run()) for c in self.channels] + [self._task(self._run_timers())]
        try:
            await self._stopping.wait()
        finally:
            self.stop()
            for channel in self.channels:
                if channel.monitor.state is State.RECONNECTING:
                    channel.note("it is out of reach, and may still be sampling. Switch it off.")
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            for channel in self.channels:
                channel.monitor.state = State.STOPPED
            self._close_journal()
        if self._failure:
            raise self._failure

    def stop(self) -> None:
        self._stopping.set()

    def set_label(self, label: str, at_s: float | None = None) -> None:
        if label != self.label:
            self.label = label
            self._write(lambda journal: journal.label(at_s or self.now_s(), label))

    def choose(self, number: int) -> None:
        """Set the label by its number. Zero, or the current label's number, ends the label."""
        if number <= len(self.schedule.choices):
            label = ("", *self.schedule.choices)[number]
            self.set_label("" if label == self.label else label)

    def button(self) -> None:
        """Move to the next label, and from the last to none."""
        if self.schedule.choices:
            labels = ("", *self.schedule.choices)
            self.set_label(
                labels[(labels.index(self.label) + 1) % len(labels) if self.label in labels else 1]
            )

    def next_episode(self) -> None:
        if self._journal and not self._stopping.is_set():
            self._close_journal()
            self._begin_episode()

    def connected(self, channel: DeviceConnection) -> None:
        if self._journal:
            self._write_setup(channel, fresh=True)
        elif not self.episodes and all(each.connection for each in self.channels):
            self._begin_episode()

    def received(self, channel: DeviceConnection, kind: int, payload: bytes, at_s: float) -> None:
        self._write(lambda j: j.packet(channel.number, channel.connection, kind, at_s, payload))

    def _begin_episode(self) -> None:
        self.episodes += 1
        try:
            self._journal = self._open_journal(self.now_s())
        except OSError as error:
            self._fail(error)
        for channel in self.channels:
            self._write_setup(channel, fresh=self.episodes == 1)
        self._write(lambda journal: journal.label(0, self.label))

    def _write_setup(self, channel: DeviceConnection, *, fresh: bool) -> None:
        setup = channel.monitor.setup
        assert setup is not None
        known = replace(setup, synced=setup.synced and fresh)  # a clock set long ago has drifted
        self._write(lambda journal: journal.setup(channel.number, channel.connection, known))

    def _write(self, append: Callable[[Journal], None]) -> None:
        try:
            if self._journal:
                append(self._journal)
        except OSError as error:
            self._close_journal()
            self._fail(error)

    def _close_journal(self) -> None:
        if journal := self._journal:
            self._journal = None
            journal.close()
            self._closed(journal)

    def _fail(self, error: BaseException) -> None:
        self._failure = self._failure or error
        self.stop()

    def _task(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def ended(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self._fail(error)

        task = asyncio.create_task(work)
        task.add_done_callback(ended)
        return task

    async def _run_timers(self) -> None:
        for channel in self.channels:
            await channel.ready.wait()
        self.started_s = started_s = self.now_s()
        async with asyncio.TaskGroup() as timers:
            if self.schedule.steps:
                timers.create_task(self._follow_protocol(started_s))
            if self.schedule.episode_s:
                timers.create_task(self._split_episodes(started_s, self.schedule.episode_s))
            if self.schedule.seconds:
                await self._sleep_until(started_s + self.schedule.seconds)
                self.stop()

    async def _follow_protocol(self, at_s: float) -> None:
        for number, step in enumerate(self.schedule.steps):
            self.set_label(step.label, at_s)
            self.step = number, (at_s := at_s + step.seconds)
            await self._sleep_until(at_s)
        self.set_label("", at_s)
        self.stop()

    async def _split_episodes(self, at_s: float, episode_s: float) -> None:
        """Start an episode every `episode_s`. A remainder under 1 s stays with the last one."""
        lengths_s = (self.schedule.seconds, sum(step.seconds for step in self.schedule.steps))
        end_s = at_s + min(filter(None, lengths_s), default=float("inf"))
        while (at_s := at_s + episode_s) < end_s - min(1.0, episode_s / 2):
            await self._sleep_until(at_s)
            if self.now_s() < at_s + episode_s:  # and not after the computer has slept
                self.next_episode()

    async def _sleep_until(self, at_s: float) -> None:
        while (left_s := at_s - self.now_s()) > 1e-4:
            await asyncio.sleep(min(left_s, 1.0))
