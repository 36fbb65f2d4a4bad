"""32 clients browse, upload, check out and ask for a minute. It is not a test of speed."""

import json
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import pytest

from analytics.simulated_study import write_walks
from collectors.client import Client, Refused
from tests.end_to_end import services
from tests.end_to_end.cluster import Cluster
from tests.end_to_end.round_trip import MEASURE, received, written

CLIENTS, SECONDS = 32, 60
ACCOUNTS = f"""
from repository.accounts.services import add_user, create_token
for number in range({CLIENTS}):
    print(create_token(add_user(f"client{{number}}", "verified")))
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_a_crowd_meets_no_server_error(database, tmp_path):
    with ExitStack() as stack:
        settings = {"EARSHARE_LEASE_SECONDS": "30"}
        if database == "postgresql":
            settings |= stack.enter_context(services.new_queues("rabbitmq")) | {
                "EARSHARE_DATABASE_URL": stack.enter_context(services.new_database()),
                "EARSHARE_STORAGE_URL": str(tmp_path / "store"),
            }
        cluster = stack.enter_context(Cluster(tmp_path, settings)).up("web", "first", "second")
        clients = [Client(cluster.url, token) for token in cluster.shell(ACCOUNTS).split()]
        published = []

        def upload(client, rng):
            seed = rng.getrandbits(48)
            folder = write_walks(tmp_path / "studies" / str(seed), 2, seed)
            published.append((client.upload(folder, publish=True).study, written(folder)))

        def check_out(client, rng):
            slug, expected = rng.choice(published)
            assert received(client, slug) == expected

        def ask(client, rng):
            slug, epsilon = rng.choice(published[:3])[0], rng.randrange(10, 60) / 100
            with suppress(Refused):  # they all draw on the same three budgets
                client.query(slug, MEASURE, "mean", epsilon=epsilon, private=True)

        def browse(client, rng):
            slug = rng.choice(published)[0]
            for path in ("/", "/studies/?q=walks", f"/studies/{slug}/", "/api/v1/studies/"):
                visitor.get(path).raise_for_status()

        def keep_busy(number):
            rng, done = random.Random(number), Counter()
            while time.monotonic() < ends_at:
                action = rng.choice([browse, browse, upload, check_out, ask])
                action(clients[number], rng)
                done[action.__name__] += 1
            return done

        visitor = stack.enter_context(httpx.Client(base_url=cluster.url, timeout=120))
        for seed in range(3):
            upload(clients[0], random.Random(-1000 - seed))
        ends_at = time.monotonic() + SECONDS
        with ThreadPoolExecutor(CLIENTS) as pool:
            done = sum(pool.map(keep_busy, range(CLIENTS)), Counter())
        cluster.assert_sound()
        assert 0 < max(cluster.column("spent_micro", "studies_person")) <= 10_000_000
    lines = list(map(json.loads, cluster.log.read_text().splitlines()))
    statuses = Counter(line["status"] for line in lines if "status" in line)
    print(database, dict(done), dict(statuses))
    assert [line for line in lines if line["level"] != "info"] == []
    assert max(statuses) < 500
    assert len(done) == 4
