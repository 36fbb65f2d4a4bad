"""A server of release 0.1.0 compares its recordings with today's reading, and corrects a study."""

import json
import tarfile
from pathlib import Path

import pytest
from playwright.sync_api import expect

from collectors.client import Client, DraftProblems
from tests.end_to_end.browsing import click, look
from tests.end_to_end.cluster import Cluster
from tests.end_to_end.round_trip import received

pytestmark = pytest.mark.slow
ARCHIVE = Path(__file__).parents[1] / "releases/0.1.0.tar.xz"
# The archive's files are read as they always were, so its recordings are given a reader's faults.
MISREAD = """
from dataclasses import replace
from ingest.recording import UnknownData
from repository.studies.models import Study
from repository.uploads.reread_job import queue_rereading
from tests.repository.older_reader import as_an_older_reader

def misread(recording):
    acc, gyro = recording.stream("acc"), recording.stream("gyro")
    column = UnknownData("turning", "", gyro.values[:, 0], gyro.times_s)
    return replace(recording, streams=(replace(acc, samples=acc.values / 8),), unknown=(column,))

as_an_older_reader(Study.objects.get(slug={slug!r}), misread)
queue_rereading()
"""


@pytest.fixture
def site(tmp_path):
    with tarfile.open(ARCHIVE) as packed:
        packed.extractall(tmp_path, filter="data")
    with Cluster(tmp_path, {"EARSHARE_MASTER_KEY": ""}) as cluster:
        cluster.old = json.loads((tmp_path / "expected.json").read_text())
        cluster.data_dir = tmp_path / "data"
        assert cluster.operate("verify").status == 0
        assert set(cluster.column("reader_version", "studies_episode")) == {1}
        yield cluster.up("web", "worker")
        cluster.assert_sound()
        assert "Traceback" not in cluster.log.read_text()


def wait_until_compared(site, owner):
    for slug in (site.old["study"], site.old["draft"]):
        owner.connection.poll(f"studies/{slug}/reread/", lambda s: not s["unchecked_episodes"])
    notices = owner.connection.json("GET", "me/notices/")["results"]
    return [each["body"] for each in notices if each["subject"].startswith("Read differently")]


def test_from_the_command_line_and_the_client(site):
    slug, tokens = site.old["study"], site.old["tokens"]
    with Client(site.url, tokens["owner"]) as owner, Client(site.url, tokens["reader"]) as reader:
        assert wait_until_compared(site, owner) == []
        assert owner.reader_changes(slug).changes == ()
        site.shell(MISREAD.format(slug=slug))
        (notice,) = wait_until_compared(site, owner)
        assert "acc is 8 times as large in 2 episodes" in notice
        assert site.json(tokens["owner"], "reread", slug, "--dry-run")["new_streams"] == ["gyro"]
        assert site.run(tokens["reader"], "reread", slug, "--dry-run").status == 3

        with pytest.raises(DraftProblems, match="now read as gyro") as stopped:
            owner.reread(slug, publish=True)
        remedy = str(stopped.value).split("`")[1].split()[1:]
        done = site.json(tokens["owner"], *remedy)
        assert (done["study"], done["participants"]) == (stopped.value.uploaded.study, 2)
        assert received(reader, done["study"]) == site.old["samples"] != received(reader, slug)
        present = "studies_person WHERE id IN (SELECT person_id FROM studies_participant)"
        assert site.column("DISTINCT spent_micro", present) == [site.old["spent_micro"]]


def test_with_one_button(site, visit):
    slug = site.old["study"]
    site.shell(MISREAD.format(slug=slug))
    with Client(site.url, site.old["tokens"]["owner"]) as owner:
        wait_until_compared(site, owner)
        page = visit("owner", site)
        page.goto(f"/studies/{slug}/manage/")
        look(page, "read-differently")
        page.get_by_label("Release the newly read gyro").check()
        click(page, "Publish the corrected version")
        expect(page.get_by_role("link", name="Public page")).to_be_visible()
        second = owner.study(page.url.split("/")[-3])
        assert (second.details["version"], second.sensors) == (2, ("acc", "gyro"))
