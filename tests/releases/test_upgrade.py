"""A server of release 0.1.0 upgrades with nothing loosened or lost. See `history/make.py`."""

import json
import sqlite3
import tarfile
from contextlib import ExitStack, closing
from dataclasses import dataclass

import httpx
import pytest

from collectors.client import Client, Refused
from ingest.errors import InputError
from tests.end_to_end import services
from tests.end_to_end.cluster import Cluster
from tests.releases.history.make import (
    ARCHIVE,
    NAMING_LABEL,
    numbered,
    observe,
    originals,
    spent_micro,
    write_study,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

FULL, REDUCED = "full", "reduced"
# What a verified researcher gets, by person. Any study that is not here gives what it gave.
CLOSED = {
    "widened 2": {},
    "renamed 2": {"5": FULL},  # 3 and 4 narrowed, and 6 withdrew, through version 1
    "returned 2": {"34": FULL},
    "corrected 1": {"8": REDUCED},
    "ruled 1": {},
    "repeated 1": {"11": FULL},
    "copied 1": {"15": FULL},
}
# Exits as a power cut would, in the middle of linking a second version.
INTERRUPT = """
import os
from django.conf import settings
from repository.operations import startup, upgrade
index_versions = upgrade.index_versions
upgrade.index_versions = lambda s: os._exit(0) if s.slug == {slug!r} else index_versions(s)
startup.start_django(settings.INSTALLATION)
raise SystemExit("The upgrade was not interrupted.")
"""


def unpack(folder):
    with tarfile.open(ARCHIVE) as packed:
        packed.extractall(folder, filter="data")
    return json.loads((folder / "expected.json").read_text())


@dataclass
class Upgraded:
    site: Cluster
    old: dict
    restored: bool = False

    def client(self, name):
        return Client(self.site.url, self.old["tokens"][name])

    def gives(self, name, key):
        with self.client(name) as client:
            return observe(client, self.old["slugs"][key])

    def api(self, name, path):
        with self.client(name) as client:
            return client.connection.json("GET", path)

    def notices(self, name, subject):
        found = self.api(name, "me/notices/")["results"]
        return [each for each in found if each["subject"].startswith(subject)]

    def page(self, key):
        response = httpx.get(self.site.url + self.old["links"][key], trust_env=False)
        return " ".join(response.raise_for_status().text.split())

    def withdraw(self, key, name):
        everyone = self.api("owner", f"studies/{self.old['slugs'][key]}/participants/")
        pk = next(each["id"] for each in everyone if each["name"] == name)
        with self.client("owner") as owner:
            owner.connection.request("DELETE", f"participants/{pk}/")


def levels(given):
    return {person: each["level"] for person, each in given.items()}


def without_attributes(given):
    return {person: each | {"attributes": {}} for person, each in given.items()}


def check_the_contributor_has_everything(server):
    for key, before in server.old["given"]["owner"].items():
        assert server.gives("owner", key) == before, key
    with server.client("owner") as owner:
        assert originals(server.site, owner) == server.old["originals"]


def check_nobody_gets_more(server):
    """Each study gives what it gave, under the same pseudonyms, but for the old faults."""
    for name in ("member", "verified"):
        groups = {}
        for key, before in server.old["given"][name].items():
            now = server.gives(name, key)
            if key in CLOSED:
                wanted = CLOSED[key]
                if name == "member":  # one level less
                    wanted = {person: REDUCED for person in wanted if wanted[person] == FULL}
                assert levels(now) == wanted != levels(before), (name, key)
                assert all(now[p]["pseudonym"] == before[p]["pseudonym"] for p in now)
            elif key == "labelled 1":
                assert before["16"]["labels"] == [NAMING_LABEL, "walking"]
                assert now == {"16": before["16"] | {"labels": ["walking"]}}
            elif key == "grouped 2":
                assert without_attributes(now) == without_attributes(before)
            else:
                assert now == before, (name, key)
            groups[key] = now
        if name == "verified":
            assert smallest_joined_group(server.old["given"][name]) == 1
            assert smallest_joined_group(groups) == 5


def smallest_joined_group(given):
    first, second = given["grouped 1"], given["grouped 2"]
    rows = [(first[person]["attributes"], second[person]["attributes"]) for person in first]
    return min(map(rows.count, rows))


def check_the_budget_is_one(server):
    now = spent_micro(server.site)
    assert now.keys() == server.old["spent_micro"].keys()
    assert [pk for pk, spent in server.old["spent_micro"].items() if now[pk] < spent] == []
    for key, spent in {"renamed 1": 1.75, "renamed 2": 1.75, "open 1": 0.125, "left 1": 0}.items():
        ledger = server.api("member", f"studies/{server.old['slugs'][key]}/budget/")
        assert (ledger["spent"], ledger["remaining_epsilon"]) == (spent, 3 - spent), key


def check_links_and_receipts(server):
    assert "Only statistics may be shared" in server.page("widened 1")
    renamed = server.page("renamed 1")
    assert "motion (full)" in renamed  # a download of version 2
    assert "ε 1.75 " in renamed
    ordinary = server.page("open 1")
    assert "motion (full)" in ordinary
    assert "motion (up to full, in an exact answer)" in ordinary
    assert "Only statistics may be shared" not in ordinary
    told = {each["subject"].split()[-1] for each in server.notices("owner", "Check the partic")}
    assert told == {"renamed", "returned", "copied"}
    if not server.restored:
        with server.client("member") as member, pytest.raises(Refused, match="has changed"):
            member.connection.request("GET", server.old["prepared"])


def check_life_goes_on(server, folder):
    slugs = server.old["slugs"]
    with server.client("owner") as owner:
        for number in (12, 13):  # they withdrew before the backup, and after it
            with pytest.raises(InputError, match="has withdrawn"):
                owner.upload(write_study(folder / f"again{number}", {"X": number}), publish=True)
        draft = write_study(folder / "open", numbered(17, 18, 19))
        assert owner.upload(draft, draft=slugs["open 2"], publish=True).sent_bytes == 0
    assert levels(server.gives("verified", "open 2")) == dict.fromkeys(("17", "18", "19"), FULL)

    server.withdraw("renamed 1", "P05")
    assert server.gives("owner", "renamed 2").keys() == {"3", "4", "6"}
    pseudonym = server.old["given"]["verified"]["renamed 2"]["5"]["pseudonym"]
    assert any(pseudonym in each["body"] for each in server.notices("verified", "Delete"))
    server.withdraw("swapped 1", "A")
    assert server.gives("owner", "swapped 2").keys() == {"32"}
    assert server.notices("analyst", "Delete") == []
    server.withdraw("open 1", "P17")
    assert "exact answers" in server.notices("analyst", "Delete")[0]["body"]


@pytest.mark.parametrize("source", ["data folder", "backup", "backup into PostgreSQL"])
def test_nothing_is_loosened_or_lost(source, tmp_path):
    old, restored = unpack(tmp_path), source != "data folder"
    key = (tmp_path / "data/secrets/master.key").read_text() if restored else ""
    settings = {"EARSHARE_MASTER_KEY": key}
    with ExitStack() as stack:
        if "PostgreSQL" in source:
            settings |= stack.enter_context(services.new_queues("redis")) | services.new_bucket()
            settings["EARSHARE_DATABASE_URL"] = stack.enter_context(services.new_database())
        site = stack.enter_context(Cluster(tmp_path / ("new" if restored else ""), settings))
        if restored:
            register = ("--register", tmp_path / "data/register")
            ran = site.operate("restore", tmp_path / "backup", *register, "--json")
            assert ran.status == 0, ran.err
            assert [ran.json[each] for each in ("withdrawals", "narrowings", "charges")] == [1] * 3
        server = Upgraded(site.up("web", "worker"), old, restored)
        check_links_and_receipts(server)
        check_the_budget_is_one(server)
        check_the_contributor_has_everything(server)
        check_nobody_gets_more(server)
        check_life_goes_on(server, tmp_path)
        site.assert_sound()
        assert "Traceback" not in site.log.read_text()


def dump(folder):
    with closing(sqlite3.connect(folder / "data/earshare.sqlite3")) as database:
        return list(database.iterdump())


def outcome(site):
    """Return what an upgrade made, less the times, ids and ciphertexts that differ between runs."""
    people = "studies_participant a JOIN studies_person b ON a.person_id = b.id ORDER BY a.id"
    first = "(SELECT min(id) FROM studies_participant WHERE person_id = b.id)"
    tables = site.column("name", "sqlite_master WHERE type = 'table'")
    return (
        site.column(f"json_array(a.id, {first}, spent_micro, narrowed, limited_in)", people),
        site.column("json_array(slug, environment, consent, needs_upgrade)", "studies_study"),
        sorted(site.column("digest", "studies_fingerprint")),
        {table: site.count(table) for table in tables},
    )


def test_an_interrupted_upgrade_ends_the_same_and_a_finished_one_is_not_repeated(tmp_path):
    whole, cut = (Cluster(tmp_path / name, {"EARSHARE_MASTER_KEY": ""}) for name in ("a", "b"))
    old, _ = unpack(whole.folder), unpack(cut.folder)
    assert whole.operate("verify", "--expect", old["head"]).status == 0
    upgraded = dump(whole.folder)
    again = whole.operate("verify")
    assert (again.status, "Upgrading" in again.err) == (0, False)
    assert dump(whole.folder) == upgraded

    cut.shell(INTERRUPT.format(slug=old["slugs"]["renamed 2"]))
    assert set(cut.column("needs_upgrade", "studies_study")) == {0, 1}
    assert cut.operate("verify", "--expect", old["head"]).status == 0
    assert outcome(cut) == outcome(whole)


def test_doctor_announces_the_upgrade_and_does_not_start_it(tmp_path):
    unpack(tmp_path)
    before = dump(tmp_path)
    ran = Cluster(tmp_path, {"EARSHARE_MASTER_KEY": ""}).operate("doctor", "--json")
    checks = {each["check"]: each["detail"] for each in ran.json["checks"]}
    assert ran.status == 0, checks
    assert "will be migrated" in checks["database"]
    assert dump(tmp_path) == before


def test_damage_closes_only_what_cannot_be_read(tmp_path):
    old = unpack(tmp_path)
    slugs = old["slugs"]
    with Cluster(tmp_path, {"EARSHARE_MASTER_KEY": ""}) as site:
        of_study = "SELECT a.id FROM studies_participant a JOIN studies_study b ON study_id = b.id"
        episodes = f"studies_episode WHERE participant_id IN ({of_study} WHERE slug = '{{}}')"
        for lost in site.column("recording_id", episodes.format(slugs["renamed 2"])):
            (path,) = (p for p in (tmp_path / "data").rglob("*") if lost in p.name.replace("-", ""))
            path.write_bytes(path.read_bytes()[:-1])
        with closing(sqlite3.connect(tmp_path / "data/earshare.sqlite3")) as database, database:
            database.execute(
                "UPDATE studies_participant SET sealed_details = zeroblob(400) "
                f"WHERE id = ({of_study} WHERE slug = ? LIMIT 1)",
                [slugs["corrected 2"]],
            )
        server = Upgraded(site.up("web", "worker"), old)
        down = site.column("slug", "studies_study WHERE taken_down_at IS NOT NULL")
        assert sorted(down) == sorted([slugs["corrected 1"], slugs["corrected 2"]])
        assert len(server.notices("owner", "Taken down")) == 2
        assert server.gives("verified", "corrected 1") == {}
        assert server.gives("verified", "open 1") == old["given"]["verified"]["open 1"]
        # Nobody in version 2 can be recognized, and two people of version 1 have narrowed.
        everyone = server.api("owner", f"studies/{slugs['renamed 2']}/participants/")
        assert {each["consents"][-1]["consent"] for each in everyone} == {"aggregate"}
        ran = site.operate("verify", "--json")
        assert (ran.status, len(ran.json["problems"])) == (1, 5)
