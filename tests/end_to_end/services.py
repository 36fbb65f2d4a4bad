"""What an installation across machines depends on. All of it is on loopback, and the test's own."""

import atexit
import os
import shutil
import socket
import subprocess
import sys
import uuid
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec

import httpx
import pytest

from tests.end_to_end.server import wait_for

POSTGRESQL = os.environ.get("EARSHARE_TEST_POSTGRESQL", "postgresql://postgres@127.0.0.1")
BROKERS = {"rabbitmq": "amqp://guest:guest@127.0.0.1:5672//", "redis": "redis://127.0.0.1:6379/0"}
AWS = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test"}


def need(what, present):
    if not present:
        pytest.skip(f"needs {what}")


def listening(port, host="127.0.0.1"):
    with suppress(OSError), socket.create_connection((host, port), 1):
        return True
    return False


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def listener(command, port, host="127.0.0.1", **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), **quiet | options) as process:
        try:
            wait_for(lambda: process.poll() is not None or listening(port, host))
            assert process.poll() is None, command
            yield process
        finally:
            process.kill()


@contextmanager
def new_database():
    need("PostgreSQL and the extra dev", find_spec("psycopg") and listening(5432))
    import psycopg

    name = f"earshare_test_{uuid.uuid4().hex[:12]}"
    with psycopg.connect(f"{POSTGRESQL}/postgres", autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            yield f"{POSTGRESQL}/{name}"
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@cache
def s3_endpoint():
    """One server for every test of this process."""
    need("moto, from the extra dev", find_spec("moto"))
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    atexit.register((stack := ExitStack()).close)
    stack.enter_context(listener(command, port))
    return f"http://127.0.0.1:{port}"


def new_bucket():
    """Returns the settings for it."""
    endpoint, name = s3_endpoint(), f"earshare-{uuid.uuid4().hex[:12]}"
    httpx.put(f"{endpoint}/{name}", trust_env=False, timeout=60).raise_for_status()
    return AWS | {"EARSHARE_STORAGE_URL": f"s3://{name}/a?endpoint={endpoint}&region=us-east-1"}


@contextmanager
def new_queues(broker):
    """On the machine's broker, under names that nothing else uses. Yields the settings."""
    need(broker, listening({"rabbitmq": 5672, "redis": 6379}[broker]))
    from kombu import Connection, Exchange, Queue

    prefix = f"earshare-test-{uuid.uuid4().hex[:12]}"
    try:
        yield {"EARSHARE_BROKER_URL": BROKERS[broker], "EARSHARE_QUEUE_PREFIX": prefix}
    finally:
        with Connection(BROKERS[broker]) as link:
            for name in (f"{prefix}.{each}" for each in ("ingest", "release", "analytics")):
                queue = Queue(name, Exchange(name), name, channel=link.default_channel)
                queue.declare()
                queue.delete()
                queue.exchange.delete()


def own_redis(port, folder):
    need("redis-server on PATH", shutil.which("redis-server"))
    return listener(
        ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", folder], port
    )
