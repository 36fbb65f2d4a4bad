"""Stores a simulated server of release 0.1.0 whose versions disagree on what people consented to.

It runs under commit 4f997cb, not under this one. In a checkout of that commit:

    PYTHONPATH=. .venv/bin/python PATH/TO/THIS/make.py

Never make the archive again: it stands for what users have. Its master key protects nothing.
`test_upgrade.py` imports `write_study` and `observe`, so they use only what every version has.
"""

import csv
import hashlib
import json
import shutil
import sqlite3
import tarfile
import tempfile
import uuid
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from collectors.client import Client, Refused, Rejected
from tests.end_to_end.cluster import Cluster
from tests.end_to_end.server import wait_for

ARCHIVE = Path(__file__).with_name("0.1.0.tar.xz")
MEASURE = "steps.cadence_spm"
NAMING_LABEL = "Alice stumbled 2019-09-14"
TIERS = {"owner": "verified", "member": "member", "verified": "verified", "analyst": "verified"}
HEADER = "acc_x,acc_y,acc_z"
MANIFEST = """\
title = "Simulated {title}"
description = "Simulated recordings."
authors = ["EarShare's simulator"]
license = "CC0-1.0"
environment = "{environment}"
consent = "{consent}"
device = "simulated earbud"
placement = "left-ear"
simulated = true

[[files]]
pattern = "{{participant}}/{{label}}.csv"
units = {{ acc = "m/s2" }}
rate_hz = 50
"""
RULES = """\
[[rules]]
id = "no-samples"
when = { data_type = "motion" }
at_most = "aggregate"
reason = "The ethics board asked for it."
"""
SCRIPT = "def measure(recordings):\n    return float(recordings[0].stream('acc').values[0, 1])\n"
# Prepared downloads and cached measures would double the archive. The server makes both again.
CLEAR_CACHES = """
from django.utils import timezone
from repository.checkouts.ending import clear_expired
from repository.checkouts.models import Checkout
from repository.queries.models import Sheet, StoredMeasures
from repository.vault import objects
from repository.vault.models import Key
Key.objects.filter(pk__in=list(Sheet.objects.values_list("key", flat=True))).delete()
StoredMeasures.objects.all().delete()
Checkout.objects.update(expires_at=timezone.now())
clear_expired()
objects.sweep()
"""


def write_study(folder, people, *, rows=slice(110), table=None, label=None, **terms):
    """Write a folder of `people`, by name. A person's number is their seed, and shows in acc_x."""
    shutil.rmtree(folder, ignore_errors=True)
    for name, number in people.items():
        noise = np.random.default_rng(number).normal(0, [0.05, 0.3, 0.3], (110, 3))
        (folder / name).mkdir(parents=True)
        samples = (noise + np.array([number / 4, 0, 9.8]))[rows]
        np.savetxt(folder / name / "walking.csv", samples, "%.2f", ",", header=HEADER, comments="")
        if label:
            (folder / name / "walking.labels.csv").write_text(f"start_s,end_s,label\n0,1,{label}\n")
    terms = {"title": folder.name, "environment": "lab", "consent": "share"} | terms
    (folder / "study.toml").write_text(MANIFEST.format(**terms))
    if table:
        (folder / "participants.csv").write_text("\n".join(table) + "\n")
    return folder


def numbered(*numbers, prefix="P"):
    return {f"{prefix}{number:02}": number for number in numbers}


def observe(client, slug):
    """Return what a checkout gives, by person's number: level, samples, labels and attributes."""
    found = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        suppress(Refused, Rejected),
        client.checkout(slug, folder, accept_terms=True) as recordings,
    ):
        tables = [path.read_text("utf-8-sig") for path in Path(folder).glob("*.participants.csv")]
        rows = {r.pop("participant"): r for t in tables for r in csv.DictReader(t.splitlines())}
        for each in recordings:
            values, pseudonym = each.stream("acc").values, each.attributes["participant"]
            found[str(round(4 * float(values[:, 0].mean())))] = {
                "level": json.loads(each.attributes["levels"])["acc"],
                "samples": hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:16],
                "pseudonym": pseudonym,
                "labels": sorted({span.label for span in each.spans}),
                "attributes": rows.get(pseudonym, {}),
            }
    return found


class History:
    """The contributor's acts, by each study's key: its title and its version."""

    def __init__(self, site):
        self.site, self.slugs = site, {}
        self.tokens = {name: site.add_user(name, "--tier", tier) for name, tier in TIERS.items()}
        self.clients = {name: Client(site.url, token) for name, token in self.tokens.items()}
        self.api = self.clients["owner"].connection.json

    def upload(self, key, people, *, publish=True, rules=None, **options):
        title, version = key.split()
        folder, draft = write_study(self.site.folder / title, people, **options), None
        if version != "1":
            draft = self.api("POST", f"studies/{self.slugs[f'{title} 1']}/versions/")["slug"]
            self.settle()
        self.slugs[key] = (
            self.clients["owner"]
            .upload(folder, draft=draft, prune=True, publish=publish, rules=rules)
            .study
        )

    def settle(self):
        wait_for(lambda: not self.site.count("jobs_job"), 120)

    def route(self, key, name):
        everyone = self.api("GET", f"studies/{self.slugs[key]}/participants/")
        return next(f"participants/{each['id']}/" for each in everyone if each["name"] == name)

    def narrow(self, key, name):
        self.clients["owner"].connection.request("POST", self.route(key, name) + "aggregate-only/")

    def withdraw(self, key, name):
        self.clients["owner"].connection.request("DELETE", self.route(key, name))

    def link(self, key, name):
        return self.api("POST", self.route(key, name) + "link/")["url"].removeprefix(self.site.url)

    def spend(self, key, epsilon):
        self.clients["member"].query(self.slugs[key], MEASURE, epsilon=epsilon, private=True)


def before_the_backup(history):
    upload, slugs = history.upload, history.slugs
    upload("widened 1", numbered(1), consent="aggregate")
    upload("widened 2", numbered(1))

    upload("renamed 1", numbered(3, 4, 5, 6))
    history.spend("renamed 1", 0.5)
    upload("renamed 2", numbered(3, 4, 5, 6, prefix="sub-"), rows=slice(10, None))
    history.spend("renamed 2", 0.25)
    history.narrow("renamed 1", "P03")
    history.withdraw("renamed 1", "P06")

    upload("swapped 1", {"A": 31, "B": 32})
    upload("swapped 2", {"A": 32, "B": 31}, rows=slice(10, None))

    upload("returned 1", numbered(33, 34))
    history.withdraw("returned 1", "P33")
    upload("returned 2", numbered(33, 34), rows=slice(10, None))

    upload("corrected 1", numbered(7, 8))
    table = ["participant,consent", "P07,aggregate", "P08,share"]
    upload("corrected 2", numbered(7, 8), environment="home", table=table)

    upload("ruled 1", numbered(9))
    upload("ruled 2", numbered(9), rules=RULES)
    upload("repeated 1", {"A": 9, "B": 11})

    upload("left 1", numbered(12, 13, 14))
    upload("left 2", numbered(12, 13, 14))
    upload("copied 1", {"A": 12, "B": 15})
    history.withdraw("left 2", "P12")

    upload("labelled 1", {"Alice": 16}, label=NAMING_LABEL, publish=False)
    confirmed = {"labels": [NAMING_LABEL, "walking"], "attributes": []}
    history.api("PUT", f"studies/{slugs['labelled 1']}/wordings/", confirmed)
    history.api("POST", f"studies/{slugs['labelled 1']}/publish/")

    # Alone, the first five are one group. The newcomers split them, and leave one apart.
    ages = dict(zip(range(21, 31), (20, 22, 24, 26, 60, 28, 62, 64, 66, 68), strict=True))
    for key, people in (("grouped 1", list(ages)[:5]), ("grouped 2", ages)):
        table = ["participant,age", *(f"P{each},{ages[each]}" for each in people)]
        upload(key, numbered(*people), rows=slice(12), table=table)

    upload("open 1", numbered(17, 18))
    history.spend("open 1", 0.125)
    upload("open 2", numbered(17, 18, 19), publish=False)
    analyst = history.clients["analyst"]
    analyst.submit(SCRIPT, slugs["open 1"], bounds=(-5, 5), epsilon=1, slot_s=2)
    for key in ("open 1", "renamed 2"):
        assert observe(history.clients["verified"], slugs[key])
    wanted = (("widened 1", "P01"), ("renamed 1", "P05"), ("open 1", "P17"))
    return {key: history.link(key, name) for key, name in wanted}


def originals(site, owner):
    """Return the digest of each recording file, by its id."""
    ids = (str(uuid.UUID(str(each))) for each in site.column("id", "uploads_sourcefile"))
    files = {pk: owner.connection.request("GET", f"uploads/{pk}/original/").content for pk in ids}
    return {
        pk: hashlib.sha256(content).hexdigest()[:16]
        for pk, content in files.items()
        if content.startswith(HEADER.encode())
    }


def spent_micro(site):
    """Return what each participant has spent, by their id."""
    rows = "studies_participant a JOIN studies_person b ON a.person_id = b.id ORDER BY a.id"
    ids = (str(uuid.UUID(str(each))) for each in site.column("a.id", rows))
    return dict(zip(ids, site.column("b.spent_micro", rows), strict=True))


def make(folder):
    with Cluster(folder, {"EARSHARE_MASTER_KEY": ""}) as site:
        site.up("web", "worker")
        history = History(site)
        expected = {"links": before_the_backup(history)}
        history.settle()
        site.shell(CLEAR_CACHES)
        site.assert_sound()
        assert site.operate("backup", folder / "backup").status == 0
        history.narrow("renamed 1", "P04")
        history.withdraw("left 1", "P13")
        history.spend("renamed 2", 1)
        history.settle()
        published = {key: slug for key, slug in history.slugs.items() if key != "open 2"}
        expected["given"] = {
            name: {key: observe(history.clients[name], slug) for key, slug in published.items()}
            for name in ("owner", "member", "verified")
        }
        site.shell(CLEAR_CACHES)
        # One download stays prepared, to be fetched after the upgrade.
        member = history.clients["member"].connection
        request = {"studies": [history.slugs["widened 2"]], "accept_terms": True}
        route = f"checkouts/{member.json('POST', 'checkouts/', request)['id']}/"
        files = member.poll(route, lambda state: state["state"] != "pending")["files"]
        name = next(each["name"] for each in files if each["name"].endswith(".h5"))
        expected |= {"prepared": f"{route}files/{name}", "spent_micro": spent_micro(site)}
        expected |= {"tokens": history.tokens, "slugs": history.slugs}
        expected["originals"] = originals(site, history.clients["owner"])
        site.assert_sound()
        expected["head"] = site.operate("verify", "--json").json["head"]
        for process in site.processes.values():
            process.terminate()
            process.wait()
    with closing(sqlite3.connect(folder / "data/earshare.sqlite3")) as database:
        database.execute("VACUUM")
    (folder / "expected.json").write_text(json.dumps(expected, indent=1))
    label = json.loads((folder / "backup/backup.json").read_text())
    (folder / "backup/backup.json").write_text(json.dumps(label | {"register_at": "/register"}))
    for passing in ("broker", "scratch", "mail"):
        shutil.rmtree(folder / "data" / passing, ignore_errors=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        make(Path(name))
        with tarfile.open(ARCHIVE, "x:xz") as archive:
            for part in ("data", "backup", "expected.json"):
                archive.add(Path(name, part), part)
