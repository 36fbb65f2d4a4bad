"""Whatever fails, what was acknowledged survives, nothing is doubled and nothing stays stuck."""

import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from analytics.simulated_study import write_walks
from collectors import queries
from collectors.client import Client, ClientError, Unreachable
from tests.end_to_end import services
from tests.end_to_end.cluster import Cluster
from tests.end_to_end.round_trip import MEASURE, received, written
from tests.end_to_end.server import wait_for
from tests.samples import manifest, wav, write_folder

pytestmark = pytest.mark.slow
READ = "studies_episode WHERE state = 'done'"


class Site(Cluster):
    def open(self):
        self.up("web", "first")
        self.owner = Client(self.url, self.add_user("owner"))
        self.reader = Client(self.url, self.add_user("reader", "--tier", "verified"))

    def running(self, kind):
        return self.count(f"jobs_job WHERE running AND kind = '{kind}'")

    def freeze_during(self, kind, progress):
        """Stops the worker where it has such a job in hand, and has done some of the work."""
        before = self.count(progress)

        def caught():
            if self.count(progress) < before + 2:
                return False
            self.signal("first", signal.SIGSTOP)
            time.sleep(0.1)
            busy = "pg_stat_activity WHERE datname = current_database() AND backend_xid IS NOT NULL"
            return (self.running(kind) and not self.count(busy)) or self.signal(
                "first", signal.SIGCONT
            )

        wait_for(caught)

    def replace_worker(self):
        self.kill("first")
        self.up("first")


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    port, folder = services.free_port(), tmp_path_factory.mktemp("redis")
    with ExitStack() as stack:

        def start():
            stack.enter_context(services.own_redis(port, folder))

        start()
        yield f"redis://127.0.0.1:{port}/0", stack.close, start


@pytest.fixture(scope="module")
def site(tmp_path_factory, redis):
    with services.new_database() as database:
        bucket = services.new_bucket()
        settings = bucket | {"EARSHARE_DATABASE_URL": database, "EARSHARE_BROKER_URL": redis[0]}
        with Site(tmp_path_factory.mktemp("site"), settings) as site:
            site.open()
            yield site


@pytest.fixture
def pool():
    """It does not wait for a client that a failed test has left waiting."""
    yield (pool := ThreadPoolExecutor())
    pool.shutdown(wait=False)


def test_the_worker_is_killed_during_ingest_release_and_a_query(site, pool, tmp_path):
    folder = write_walks(tmp_path / "study", 40, seed=1)
    uploading = pool.submit(site.owner.upload, folder)
    site.freeze_during("read_episode", READ)
    site.replace_worker()
    assert uploading.result(120).episodes == 40

    slug = site.owner.upload(folder, publish=True).study
    charges = site.count("queries_charge")
    asking = pool.submit(site.reader.query, slug, MEASURE, "mean", epsilon=1, private=True)
    wait_for(lambda: site.count("queries_query"))
    site.freeze_during("measure_participant", "queries_storedmeasures")
    site.replace_worker()
    answer = asking.result(180)
    again = site.reader.query(slug, MEASURE, "mean", epsilon=1, private=True)
    assert (again.value, again.remaining_epsilon) == (answer.value, 2)
    assert site.count("queries_charge") == charges + 1

    downloading = pool.submit(received, site.reader, slug)
    site.freeze_during("prepare_checkout", "checkouts_releasedfile")
    site.replace_worker()
    assert downloading.result(120) == written(folder)
    site.assert_sound()


def test_two_workers_run_the_same_job(site, pool, tmp_path):
    """One stalls until its lease is over and another has the job, and then goes on with it."""

    def stall(kind, progress):
        site.freeze_during(kind, progress)
        held = ", ".join(map(str, site.column("id", "jobs_job WHERE running")))
        site.up("second")
        wait_for(lambda: not site.count(f"jobs_job WHERE id IN ({held}) AND attempts = 1"))
        site.signal("first", signal.SIGCONT)

    folder = write_walks(tmp_path / "study", 40, seed=2)
    uploading = pool.submit(site.owner.upload, folder, publish=True)
    stall("read_episode", READ)
    uploaded = uploading.result(120)
    assert uploaded.episodes == 40
    site.assert_sound()
    site.kill("second")
    downloading = pool.submit(received, site.reader, uploaded.study)
    stall("prepare_checkout", "checkouts_releasedfile")
    assert downloading.result(120) == written(folder)
    site.assert_sound()
    site.kill("second")


def test_every_message_is_delivered_twice(site, redis, pool, tmp_path):
    from celery import Celery

    folder = write_walks(tmp_path / "study", 10, seed=3)
    logged = site.log.read_text().count('"read_episode"')
    uploading, repeated = pool.submit(site.owner.upload, folder, publish=True), set()
    with Celery(broker=redis[0], set_as_current=False) as sender:

        def repeat():
            for job in set(site.column("id", "jobs_job WHERE queue = 'ingest'")) - repeated:
                sender.send_task("earshare.run_job", [job], queue="earshare.ingest")
                repeated.add(job)
            return uploading.done()

        wait_for(repeat, 120)
    assert len(repeated) >= 5
    assert received(site.reader, uploading.result().study) == written(folder)
    assert site.log.read_text().count('"read_episode"') == logged + 10


def test_the_web_process_is_killed_mid_upload(site, tmp_path):
    sound = np.random.default_rng(0).normal(0, 0.1, 20_000_000)
    files = {"study.toml": manifest("{participant}/{label}.wav"), "P1/a.wav": wav(sound, 48_000)}
    folder = write_folder(tmp_path / "study", files)
    arrived = "uploads_sourcefile WHERE size > 30000000"

    def kill_when_some_has_arrived(stage, done, total):
        if "web" in site.processes and any(site.column("received", arrived)):
            site.kill("web")

    with pytest.raises(Unreachable):
        site.owner.upload(folder, progress=kill_when_some_has_arrived)
    (kept,) = site.column("received", arrived)
    assert 0 < kept < 40_000_000
    first_piece = site.column(
        "min(id)", "uploads_piece WHERE file_id IN (SELECT id FROM " + arrived + ")"
    )
    site.up("web")
    slug = site.owner.upload(folder, publish=True).study
    assert site.count(arrived) == site.count(f"uploads_piece WHERE id = {first_piece[0]}") == 1
    with site.owner.checkout(slug, accept_terms=True) as (recording,):
        assert np.abs(recording.stream("audio").values[:, 0] - sound).max() < 1e-4
    site.assert_sound()


def test_the_broker_is_restarted(site, redis, pool, tmp_path):
    from redis import Redis

    url, stop, start = redis
    folder = write_walks(tmp_path / "study", 20, seed=4)
    before = site.count(READ)
    uploading = pool.submit(site.owner.upload, folder, publish=True)
    wait_for(lambda: site.count(READ) > before)
    stop()
    slug = uploading.result(120).study
    assert received(site.reader, slug) == written(folder)  # with no broker at all
    assert site.operate("doctor").status == 1
    start()
    with Redis.from_url(url) as link:
        wait_for(lambda: any(client["cmd"] == "brpop" for client in link.client_list()))
    assert queries.start(site.reader.connection, [slug], queries.Question(MEASURE, "mean"), 1)
    site.assert_sound()


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "data").mkdir()
    mounted = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", disk])
    if mounted.returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk):
    with (disk / "filler").open("ab", buffering=0) as file, pytest.raises(OSError, match="space"):
        list(map(file.write, [bytes(4096)] * 20_000))


def test_the_disk_fills_up(small_disk, pool, tmp_path):
    """The database, the vault and the broker are all on it."""
    folders = [write_walks(tmp_path / f"study{n}", 30, seed=n) for n in (5, 6)]
    with Site(tmp_path, {}) as site:
        site.open()
        uploading = pool.submit(site.owner.upload, folders[0], publish=True)
        wait_for(lambda: site.count(READ) >= 2)
        fill(small_disk)
        with pytest.raises(Unreachable, match="cannot be used just now"):
            site.reader.upload(folders[1])
        wait_for(lambda: site.log.read_text().count('"level": "error"') >= 4)
        assert site.count(READ) < 30
        (small_disk / "filler").unlink()
        uploading.exception(120)  # it may have given up waiting, and is then run again
        for client, folder in zip((site.owner, site.reader), folders, strict=True):
            slug = client.upload(folder, publish=True).study
            assert received(site.reader, slug) == written(folder)
        assert site.count("studies_study") == 2
        site.assert_sound()


def test_a_flipped_byte_is_reported_never_served_and_repaired(tmp_path):
    folder = write_walks(tmp_path / "study", seed=7)
    with Site(tmp_path, {}) as site:
        site.open()
        slug = site.owner.upload(folder, publish=True).study
        site.assert_sound()
        assert site.operate("backup", tmp_path / "backup").status == 0
        name = site.column("recording_id", "studies_episode")[0]
        (path,) = (p for p in tmp_path.glob("data/vault/*/*") if p.name.replace("-", "") == name)
        with path.open("r+b") as file:
            byte = os.pread(file.fileno(), 1, 999)[0]
            os.pwrite(file.fileno(), bytes([byte ^ 1]), 999)

        with pytest.raises(ClientError):
            site.reader.checkout(slug, tmp_path / "got", accept_terms=True)
        assert not list(tmp_path.glob("got/*.h5"))
        assert site.operate("doctor").status == 1
        ran = site.operate("verify")
        assert ran.status == 1
        assert f"{path.name}, a recording of {slug}, is damaged" in " ".join(ran.err.split())
        assert site.operate("verify", "--repair-from", tmp_path / "backup").status == 0
        assert received(site.reader, slug) == written(folder)
        assert site.operate("doctor").status == 0
