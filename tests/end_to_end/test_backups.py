"""Backing up, restoring and replacing the master key, through the commands."""

import secrets
import shutil
from contextlib import ExitStack

import pytest

from analytics.simulated_study import write_walks
from collectors.client import Client, Refused
from tests.end_to_end import services
from tests.end_to_end.cluster import Cluster
from tests.end_to_end.round_trip import MEASURE, received, written
from tests.end_to_end.server import Server

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
LEAVE = """
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.withdraw import withdraw
from repository.studies.models import Participant
people = {each.name: each for each in Participant.objects.all()}
withdraw(people["P001"], None)
narrow_consent(people["P002"], None)
"""


def on_postgresql(stack):
    return stack.enter_context(services.new_queues("redis")) | {
        "EARSHARE_DATABASE_URL": stack.enter_context(services.new_database()),
        **services.new_bucket(),
    }


def ask(client, slug, epsilon):
    return client.query(slug, MEASURE, "mean", epsilon=epsilon, private=True)


@pytest.mark.parametrize(("source", "target"), [("sqlite", "postgresql"), ("postgresql", "sqlite")])
def test_a_restore_keeps_later_withdrawals_and_charges(source, target, tmp_path):
    folder, backup = write_walks(tmp_path / "study", 4), tmp_path / "backup"
    key = {"EARSHARE_MASTER_KEY": secrets.token_hex(32)}
    with ExitStack() as stack:
        old, new = (
            stack.enter_context(
                Cluster(tmp_path / kind, key | (on_postgresql(stack) if kind != "sqlite" else {}))
            )
            for kind in (source, target)
        )
        new.settings |= services.AWS
        old.up("web", "worker")
        owner, token = old.add_user("owner"), old.add_user("reader", "--tier", "verified")
        slug = Client(old.url, owner).upload(folder, publish=True).study
        ask(Client(old.url, token), slug, 0.5)
        assert old.operate("backup", backup).status == 0
        assert ask(Client(old.url, token), slug, 2).remaining_epsilon == 0.5
        old.shell(LEAVE)
        old.assert_sound()
        old.stop()
        assert "is in use" in old.operate("restore", backup).err
        held = b"".join(path.read_bytes() for path in backup.rglob("*") if path.is_file())
        assert [
            word for word in (b"reader", b"Simulated walks", b"\x89HDF\r\n") if word in held
        ] == []

        new.settings["EARSHARE_MASTER_KEY"] = secrets.token_hex(32)
        assert "is not the master key" in " ".join(new.operate("restore", backup).err.split())
        new.settings |= key
        restored = new.operate("restore", backup, "--json")
        assert restored.status == 0, restored.err
        assert [restored.json[each] for each in ("withdrawals", "narrowings", "charges")] == [1] * 3
        new.up("web", "worker")
        for gone in ("P001", "P002"):
            shutil.rmtree(folder / gone)
        reader = Client(new.url, token)
        assert received(reader, slug) == written(folder)
        assert new.column("DISTINCT spent_micro", "studies_person") == [2_500_000]
        with pytest.raises(Refused):
            ask(reader, slug, 1)
        assert Client(new.url, owner).upload(write_walks(tmp_path / "next", seed=1)).episodes == 3
        new.assert_sound()
        third = Cluster(tmp_path / "third", key | services.AWS)
        assert "An earlier restore copied" in third.operate("restore", backup).err


def test_without_the_register_a_restore_assumes_the_worst(tmp_path):
    with Cluster(tmp_path, {}) as site:
        site.up("web", "worker")
        owner, reader = (Client(site.url, site.add_user(name)) for name in ("owner", "reader"))
        slug = owner.upload(write_walks(tmp_path / "study"), publish=True).study
        assert site.operate("backup", tmp_path / "backup").status == 0
        site.stop()
        shutil.rmtree(tmp_path / "data")
        refused = site.operate("restore", tmp_path / "backup")
        assert (refused.status, "--without-register" in refused.err) == (2, True)
        assert site.operate("restore", tmp_path / "backup", "--without-register").status == 0
        site.up("web", "worker")
        assert reader.search() == []
        assert site.column("DISTINCT spent_micro", "studies_person") == [10_000_000]
        assert site.column("slug", "studies_study") == [slug]
        site.assert_sound()


def test_the_key_in_a_data_folder_is_replaced(tmp_path):
    folder, key = write_walks(tmp_path / "study"), tmp_path / "data/secrets/master.key"
    with Server(tmp_path) as server:
        token = server.add_user("owner")
        slug = server.json(token, "upload", folder, "--publish")["study"]
        there = ("--data-dir", server.data_dir)
        assert "Stop it" in " ".join(server.run(None, "rotate-key", *there).err.split())
    old = key.read_text()
    assert server.json(None, "rotate-key", *there)["keys"] >= 4
    new = key.read_text()
    assert old not in new
    key.write_text(old)
    assert server.run(None, "verify", *there).status == 2
    key.write_text(new)
    with Server(tmp_path) as server:
        assert received(Client(server.url, token), slug) == written(folder)
        assert server.json(None, "verify", *there)["problems"] == []
