"""Marker strings, planted wherever a study can hold text, reach no third party by any route."""

import io
import logging
import zipfile
from decimal import Decimal

import edfio
import numpy as np
import polars as pl
import pytest
import soundfile
from django.core import mail
from django.test import Client

from policies.custom_data_types import TypePolicy
from repository.accounts.services import add_user
from repository.audit.models import Event
from repository.notices.models import Notice
from repository.queries.services import ask
from repository.workflows.review import review
from repository.workflows.withdraw import withdraw
from tests.repository.permission_table import TABLE
from tests.samples import HEADER, resting, table

MARK = "ZqMarkQz"
PEOPLE = [f"{MARK}name{letter}" for letter in "abcdef"]
GPX = f"""<gpx creator="{MARK}"><wpt lat="1" lon="1"><name>{MARK}</name></wpt>
<trk><name>{MARK}</name><trkseg>{{}}</trkseg></trk></gpx>"""


def marked_wav(seed):
    file = io.BytesIO()
    with soundfile.SoundFile(file, "w", 8000, 1, format="WAV") as sound:
        sound.title = sound.artist = sound.comment = sound.software = sound.album = MARK
        sound.write(np.random.default_rng(seed).normal(0, 0.1, 16_000))
    return file.getvalue()


def marked_edf():
    values, text = np.sin(np.arange(400)), {"transducer_type": MARK, "prefiltering": MARK}
    edf = edfio.Edf(
        [
            edfio.EdfSignal(values, 100, label=f"EEG {MARK}", physical_dimension="uV", **text),
            edfio.EdfSignal(37 + values, 100, label=f"Temp {MARK}", physical_dimension="degC"),
            edfio.EdfSignal(values, 100, label=MARK, physical_dimension=MARK, **text),
        ],
        patient=edfio.Patient(code=MARK, name=MARK, additional=[MARK]),
        recording=edfio.Recording(equipment_code=MARK, investigator_technician_code=MARK),
        annotations=[edfio.EdfAnnotation(1, 1, f"{MARK} wakes")],
    )
    edf.write(file := io.BytesIO())
    return file.getvalue()


def marked_files():
    count = 200
    times_s = 1_700_000_000 + np.arange(count) / 100
    more = [[f"{MARK}cell"] * count, np.arange(count) % 7, [f"{MARK}step"] * count]
    motion = table(f"{HEADER},{MARK}text,{MARK}number,label", times_s, *resting(count), *more)
    points = "".join(
        f'<trkpt lat="{48 + n / 1000}" lon="11"><time>2023-11-14T22:{13 + n}:20Z</time>'
        f"<cmt>{MARK}</cmt></trkpt>"
        for n in range(20)
    )
    rows = [
        f"{name},{20 + n},f,{MARK} Smith,{MARK}@example.org,{MARK},{n},{MARK}{n}"
        for n, name in enumerate(PEOPLE)
    ]
    files = {
        "participants.csv": "\n".join([f"id,age,sex,name,reach,group,{MARK}score,notes", *rows]),
        "truth.csv": f"file,{MARK}\n{PEOPLE[0]}/walk_{MARK}.csv,3\n",
    }
    for number, name in enumerate(PEOPLE):
        stem = f"{name}/{'walk' if number else MARK}_{MARK}"
        files[f"{stem}.csv"] = f"# Device: {MARK}\n{motion}"
        files[f"{stem}.labels.csv"] = f"start_s,end_s,label\n0,1,{MARK} speaks\n1,2,nod\n"
        files[f"{stem}mic.wav"] = marked_wav(number)
    files[f"{PEOPLE[1]}/rest_{MARK}.edf"] = marked_edf()
    files[f"{PEOPLE[1]}/walk_{MARK}gps.gpx"] = GPX.format(points)
    files[f"{PEOPLE[1]}/walk_{MARK}photo.bin"] = bytes(range(256)) + MARK.encode()
    return files


def unpacked(data):
    """Add a Parquet file's text, which compression would hide from the search."""
    return data + pl.read_parquet(data).write_csv().encode() if data.startswith(b"PAR1") else data


def marked(data):
    forms = (MARK.lower().encode(code) for code in ("utf-8", "utf-16-le", "utf-32-le"))
    return any(form in data.lower() for form in forms)


@pytest.fixture
def study(make_study, moderator):
    study = make_study(marked_files(), pattern="{participant}/{label}_" + f"{MARK}*.*")
    full = dict.fromkeys(("member", "verified", "approved"), "full")
    # The moderator reads the columns' names, and releases them under another.
    names = dict.fromkeys(study.held_data.values_list("lookup", flat=True), "counter")
    review(moderator, study.slug, names, TypePolicy("other", "Why.", full, full, 10))
    return study


@pytest.mark.slow
def test_no_marker_reaches_a_third_party(
    study, owner, member, verified, approve, api, browse, check_out, work, caplog
):
    caplog.set_level(logging.DEBUG)
    trusted = add_user("trusted", "verified", email="trusted@example.org")
    approve(trusted, study)
    got = {}

    def keep(what, response):
        body = response.getvalue()
        got[what] = body + repr(response.headers).encode()
        if body.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(body)) as archive:
                got[what] += b"".join(unpacked(archive.read(n)) for n in archive.namelist())
        return response

    def look_around(user):
        ids = {"checkouts": "", "queries": ""}
        if user:
            ids = {"checkouts": user.checkouts.first().pk, "queries": user.queries.first().pk}
        ids["files"] = ids["uploads"] = study.files.first().pk
        ids["participants"] = study.participants.first().pk
        for route in (name[4:] for name in TABLE if name.startswith("GET ")):
            path = "/" + route.replace("<slug:slug>", study.slug)
            for kind, pk in ids.items():
                path = path.replace(f"{kind}/<uuid:id>", f"{kind}/{pk}")
            client = (api if route.startswith("api/") else browse)(user) if user else Client()
            keep((len(got), path), client.get(path))

    for user in (member, verified, trusted):
        for format in ("hdf5", "csv", "parquet", "bids"):
            files = check_out(user, study, format=format)
            got |= {
                (user, format, name): name.encode() + unpacked(data) for name, data in files.items()
            }
        ask(user, [study.slug], "steps.steps", "mean", Decimal(1))
        work()
        look_around(user)
        probes = [{}, {"where": ["notes!=x"]}, {"where": ["age>0"]}, {"labels": ["x"]}]
        for probe in [*probes, {"data_types": ["x"]}, {"data_types": ["location"]}]:
            body = {"studies": [study.slug]} | probe
            keep(len(got), api(user).post("/api/v1/checkouts/preview/", body, "application/json"))
            keep(len(got), browse(user).get(f"/studies/{study.slug}/checkout/", probe))
    look_around(None)
    withdraw(study.participants.first(), None)
    work()
    look_around(trusted)
    got["mail"] = repr([(message.subject, message.body) for message in mail.outbox]).encode()
    got["stored"] = repr([*Event.objects.values(), *Notice.objects.values()]).encode()
    got["log"] = caplog.text.encode()

    assert [what for what, data in got.items() if marked(data)] == []
    # The search had something to find, and what was searched was a real release.
    assert marked(api(owner).get(f"/api/v1/studies/{study.slug}/report/").content)
    assert any(marked(data) for data in check_out(owner, study).values())
    own = check_out(owner, study, format="parquet")
    for ending in ("README.md", "index.csv", "transforms.json", ".parquet"):
        assert any(marked(unpacked(data)) for name, data in own.items() if name.endswith(ending))
    released = b" ".join(
        data for what, data in got.items() if str(what).startswith(f"({trusted!r}")
    )
    for word in ("audio_ch1", "eeg_ch1", "temperature", "latitude", "counter", "nod", "age,sex"):
        assert word.encode() in released
