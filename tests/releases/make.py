"""Stores what this version makes from simulated data, for every later version to open.

Run `python -m tests.releases.make NAME` once for a release that changes a format. Never make an
archive again: it stands for what users have. Its master key protects nothing.
"""

import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from analytics.simulated_study import write_walks
from collectors.client import Client
from tests.end_to_end.cluster import Cluster
from tests.end_to_end.round_trip import MEASURE, received

WITHDRAW = """
from repository.workflows.withdraw import withdraw
from repository.studies.models import Participant
withdraw(next(p for p in Participant.objects.all() if p.name == "P003"), None)
"""


def make(folder):
    with Cluster(folder, {"EARSHARE_MASTER_KEY": ""}) as site:
        site.up("web", "worker")
        tokens = {name: site.add_user(name, "--tier", "verified") for name in ("owner", "reader")}
        owner, reader = (Client(site.url, token) for token in tokens.values())
        slug = owner.upload(write_walks(folder / "study", duration_s=6), publish=True).study
        draft = owner.upload(write_walks(folder / "draft", 1, seed=1, duration_s=6)).study
        reader.query(slug, MEASURE, "mean", epsilon=0.5, private=True)
        site.assert_sound()
        assert site.operate("backup", folder / "backup").status == 0
        site.shell(WITHDRAW)
        reader.query(slug, MEASURE, "mean", epsilon=1, private=True)
        with reader.checkout(slug, accept_terms=True) as recordings:
            pseudonyms = sorted(each.attributes["participant"] for each in recordings)
        expected = {"tokens": tokens, "study": slug, "draft": draft, "pseudonyms": pseudonyms}
        expected |= {"samples": received(reader, slug), "spent_micro": 1_500_000}
        site.assert_sound()
        expected["head"] = site.operate("verify", "--json").json["head"]
        for process in site.processes.values():
            process.terminate()
            process.wait()
    (folder / "expected.json").write_text(json.dumps(expected, indent=1))
    label = json.loads((folder / "backup/backup.json").read_text())
    (folder / "backup/backup.json").write_text(json.dumps(label | {"register_at": "/register"}))
    for passing in ("broker", "scratch", "mail"):
        shutil.rmtree(folder / "data" / passing, ignore_errors=True)


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as name,
        tarfile.open(Path(__file__).with_name(f"{sys.argv[1]}.tar.xz"), "x:xz") as archive,
    ):
        make(Path(name))
        for part in ("data", "backup", "study", "draft", "expected.json"):
            archive.add(Path(name, part), part)
