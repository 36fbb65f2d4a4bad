"""A faulty child for the sandbox. It answers with the bytes that it is sent in place of a zip."""

import io
import time
from contextlib import contextmanager, suppress
from unittest.mock import patch

from analytics.sandbox.pipe_protocol import receive_bytes, receive_json, send_bytes, send_json

HANG = b"and then hang"


def run(inbox, outbox, spill):
    receive_json(inbox)
    answers = b"".join(receive_bytes(inbox))
    outbox.write(answers.removesuffix(HANG))
    outbox.flush()
    if answers.endswith(HANG):
        time.sleep(600)
    outbox.close()
    with suppress(OSError):
        inbox.read()
    raise RuntimeError


def messages(*values):
    out = io.BytesIO()
    for value in values:
        send_json(out, value)
    return out.getvalue()


def listing(sizes):
    return messages({"files": len(sizes)}, *sizes.items())


def chunk(data):
    send_bytes(out := io.BytesIO(), [data])
    return messages({}) + out.getvalue()


@contextmanager
def use_scripted_child():
    from repository.uploads import unzip_client

    sandbox = type(unzip_client.sandbox)(__name__, memory_bytes=1 << 30)
    try:
        with patch.object(unzip_client, "sandbox", sandbox):
            yield
    finally:
        sandbox.close()
