"""What each release stored opens whole: its data folder, its backup and its study folders."""

import json
import tarfile
from pathlib import Path

import pytest

from collectors.client import Client
from tests.end_to_end.cluster import Cluster
from tests.end_to_end.round_trip import received, written

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))


@pytest.mark.slow
@pytest.mark.parametrize("restored", [False, True], ids=["data folder", "backup"])
@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_it_opens(archive, restored, tmp_path):
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path, filter="data")
    expected = json.loads((tmp_path / "expected.json").read_text())
    key = (tmp_path / "data/secrets/master.key").read_text() if restored else ""
    with Cluster(tmp_path / ("new" if restored else ""), {"EARSHARE_MASTER_KEY": key}) as site:
        if restored:
            register = ("--register", tmp_path / "data/register")
            assert site.operate("restore", tmp_path / "backup", *register).status == 0
        else:
            assert site.operate("verify", "--expect", expected["head"]).status == 0
        site.up("web", "worker")
        owner, reader = (Client(site.url, token) for token in expected["tokens"].values())
        assert received(reader, expected["study"]) == expected["samples"]
        with reader.checkout(expected["study"], accept_terms=True) as recordings:
            assert sorted(r.attributes["participant"] for r in recordings) == expected["pseudonyms"]
        present = "studies_person WHERE id IN (SELECT person_id FROM studies_participant)"
        assert site.column("DISTINCT spent_micro", present) == [expected["spent_micro"]]
        done = owner.upload(tmp_path / "draft", draft=expected["draft"], publish=True)
        assert done.sent_bytes == 0
        assert received(reader, expected["draft"]) == written(tmp_path / "draft")
        site.assert_sound()
