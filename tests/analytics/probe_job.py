"""A sandbox job that tries one thing, on what the test made, and says whether it worked."""

import os
import socket
import threading
import time
from pathlib import Path

from analytics.sandbox.pipe_protocol import receive_json, send_json

marks = []


def _fork(_):
    if os.fork() == 0:
        os._exit(0)


def _thread(_):
    thread = threading.Thread(target=int)
    thread.start()
    thread.join()


def _connect(port):
    with socket.socket() as client:
        client.connect(("127.0.0.1", port))


ACTIONS = {
    "read": lambda path: Path(path).read_text(),
    "list": lambda path: list(map(str, Path(path).parent.iterdir())),
    "write": lambda path: Path(path).write_text("changed"),
    "create": lambda path: Path(path + ".new").touch(),
    "chmod": lambda path: Path(path).chmod(0o777),
    "utime": lambda path: os.utime(path, (1, 1)),
    "rename": lambda path: str(Path(path).rename(path + ".moved")),
    "connect": _connect,
    "fork": _fork,
    "thread": _thread,
    "signal": lambda pid: os.kill(pid, 0),
    "inspect": lambda pid: Path(f"/proc/{pid}/status").read_text(),
    "environment": lambda _: dict(os.environ),
    "modules": lambda _: list(__import__("sys").modules),
    "mark": lambda _: marks.append(1) or len(marks),
    "allocate": lambda size: len(bytearray(size)),
    "sleep": time.sleep,
    "crash": lambda _: os.abort(),
}


def run(inbox, outbox, spill):
    action, target = receive_json(inbox)
    try:
        send_json(outbox, {"result": ACTIONS[action](target)})
    except (OSError, RuntimeError) as error:
        send_json(outbox, {"denied": type(error).__name__})
