"""The main job on PostgreSQL, S3 and a broker, with two workers and no shared disk."""

import json
import re

import httpx
import pytest

from analytics.simulated_study import write_walks
from collectors.client import Client
from tests.end_to_end import services
from tests.end_to_end.cluster import Cluster
from tests.end_to_end.round_trip import MEASURE, received, written

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("broker", ["rabbitmq", "redis"])
def test_upload_checkout_and_query_across_machines(broker, tmp_path):
    folder = write_walks(tmp_path / "study", 30)
    (folder / "P001").rename(folder / "Pmarker")
    for table in ("participants.csv", "truth.csv"):
        (folder / table).write_text((folder / table).read_text().replace("P001", "Pmarker"))
    with (
        services.new_database() as database,
        services.new_queues(broker) as queues,
    ):
        settings = {"EARSHARE_DATABASE_URL": database, "EARSHARE_METRICS_TOKEN": "m" * 20}
        with Cluster(tmp_path, settings | services.new_bucket() | queues) as cluster:
            cluster.start("second", "worker", "--queues", "ingest,release")
            cluster.up("web", "first")  # all three migrate at once
            owner = cluster.add_user("owner")
            verified = cluster.add_user("reader", "--tier", "verified")
            slug = cluster.json(owner, "upload", folder, "--publish")["study"]
            with Client(cluster.url, verified) as client:
                assert received(client, slug) == written(folder)
                answer = client.query(slug, MEASURE, "mean", epsilon=3, private=True)
            assert answer.value == pytest.approx(110, abs=40)
            assert answer.remaining_epsilon == 0
            cluster.assert_sound()

            checks = {c["check"]: c for c in cluster.operate("doctor", "--json").json["checks"]}
            healthy = {name for name, check in checks.items() if check["health"] == "ok"}
            assert healthy >= {"sandbox", "database", "keys", "storage", "register", "broker"}
            assert checks["workers"]["detail"] == "2 for ingest, 2 for release, 1 for analytics."
            assert httpx.get(f"{cluster.url}/metrics").status_code == 404
            bearer = {"Authorization": f"Bearer {'m' * 20}"}
            metrics = httpx.get(f"{cluster.url}/metrics", headers=bearer).text
            assert "earshare_participants 30.0" in metrics
            assert 'earshare_workers{queue="analytics"} 1.0' in metrics
            assert "earshare_request_seconds_count{" in metrics

            for process in cluster.processes.values():
                process.terminate()
            assert [process.wait(60) for process in cluster.processes.values()] == [0, 0, 0]
            assert cluster.count("jobs_worker") == 0
    assert not [path for path in tmp_path.glob("*/vault/**/*") if path.is_file()]
    lines = list(map(json.loads, cluster.log.read_text().splitlines()))
    assert [line for line in lines if line["level"] != "info"] == []
    assert sum(line.get("kind") == "read_episode" for line in lines) == 30
    assert not re.search(r"marker|walking\.csv|es_\w{8}", cluster.log.read_text() + metrics)
