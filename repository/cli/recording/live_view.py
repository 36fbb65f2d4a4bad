"""The live terminal display of a recording session, and its keyboard controls."""

import asyncio
import math
import os
import sys
import termios
import tty
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from collectors.recorder.live_status import Monitor, State
from collectors.recorder.session import RecordingSession
from ingest.stream_kinds import STANDARD_UNITS, Kind
from repository.cli.output import printable

_BARS = "▁▂▃▄▅▆▇█"
_REFRESH_S = 0.125
_STYLES = {State.RECORDING: "green", State.RECONNECTING: "bold red"}


async def show_live(
    session: RecordingSession, participant: str, say: Callable[[str], None]
) -> None:
    """Update the display until cancelled. With no terminal, print only the start and prompts."""
    console, announced = Console(stderr=True), None
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        while True:
            now = (session.started_s, session.step)
            if console.is_terminal:
                live.update(render(session, participant), refresh=True)
                if session.step and now != announced:
                    console.bell()
            elif session.started_s is not None and now != announced:
                step = session.step and session.schedule.steps[session.step[0]]
                say(f"{step.prompt} ({step.seconds:g} s)" if step else f"Recording {participant}.")
            announced = now
            await asyncio.sleep(_REFRESH_S)


def render(session: RecordingSession, participant: str) -> RenderableType:
    now_s, schedule = session.now_s(), session.schedule
    table = Table(box=None, pad_edge=False, header_style="dim")
    for title in ("Device", "State", "Signal", "Now", "Rate", "Loss", "Battery"):
        table.add_column(title, no_wrap=True, max_width=18 if title == "Device" else None)
    for channel in session.channels:
        monitor, rate_hz = channel.monitor, channel.monitor.rate_hz(now_s)
        side = monitor.setup.side[:1].upper() if monitor.setup else ""
        table.add_row(
            Text(printable(f"{channel.device.name} {side}".strip())),
            Text(monitor.state, _STYLES.get(monitor.state, "yellow")),
            Text(_sparkline(monitor.signal), "cyan"),
            _reading(monitor),
            f"{rate_hz / 1000:.1f} kHz" if rate_hz >= 1000 else f"{rate_hz:.1f} Hz",
            "" if monitor.loss is None else f"{monitor.loss:.1%}",
            monitor.battery,
        )
    minutes, seconds = divmod(int(now_s - (session.started_s or now_s)), 60)
    head = Text.assemble(
        (participant, "bold"),
        f"  {minutes // 60}:{minutes % 60:02}:{seconds:02}  episode {max(1, session.episodes)}  ",
        "label: ",
        (session.label or "none", "bold reverse" if session.label else "dim"),
    )
    lines: list[RenderableType] = [head, table]
    if session.step:
        number, end_s = session.step
        left = (
            f"{max(0, math.ceil(end_s - now_s))} s left, step {number + 1} of {len(schedule.steps)}"
        )
        coming = "".join(f". Next: {s.prompt}" for s in schedule.steps[number + 1 : number + 2])
        prompt = printable(schedule.steps[number].prompt)
        lines.append(Text.assemble((prompt, "bold yellow"), printable(f"  {left}{coming}")))
    keys = [f"{number} {label}" for number, label in enumerate(schedule.choices, 1)]
    keys += ["0 no label"] * bool(keys) + ["n new episode", "q stop"]
    return Group(*lines, Text("  ".join(keys), "dim"))


def _sparkline(points: Sequence[float]) -> str:
    points = [point for point in points if math.isfinite(point)][-16:]
    low, high = min(points, default=0), max(points, default=0)
    span = max(high - low, 0.05 * abs(high)) or 1  # so that a still sensor's noise looks flat
    return "".join(_BARS[round((point - low) / span * (len(_BARS) - 1))] for point in points)


def _reading(monitor: Monitor) -> str:
    if not (monitor.setup and monitor.signal and (kind := monitor.setup.sensors[0].parts[0].kind)):
        return ""
    if not math.isfinite(value := monitor.signal[-1]):
        return "no reading"
    if kind is Kind.AUDIO:
        return f"{20 * math.log10(value):.0f} dB" if value else "silent"
    return f"{value:,.{0 if value >= 100 else 1}f} {STANDARD_UNITS[kind]}"


@contextmanager
def handle_keys(session: RecordingSession) -> Iterator[None]:
    if not sys.stdin.isatty():
        yield
        return
    loop, descriptor = asyncio.get_running_loop(), sys.stdin.fileno()

    def pressed() -> None:
        try:
            keys = os.read(descriptor, 64)
        except OSError:
            keys = b""
        if not keys:  # the terminal has gone
            loop.remove_reader(descriptor)
        for key in keys.partition(b"\x1b")[0].decode(errors="ignore").lower():  # F5 sends digits
            if key in "0123456789":
                session.choose(int(key))
            elif action := {"n": session.next_episode, "q": session.stop}.get(key):
                action()

    settings = termios.tcgetattr(descriptor)
    tty.setcbreak(descriptor)
    loop.add_reader(descriptor, pressed)
    try:
        yield
    finally:
        loop.remove_reader(descriptor)
        with suppress(termios.error):
            termios.tcsetattr(descriptor, termios.TCSAFLUSH, settings)
