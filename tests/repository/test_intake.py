"""What the upload page's script asks of the server."""

import base64

import pytest
from django.test import Client

from repository.errors import Conflict
from repository.studies.models import Study
from repository.uploads.ingest_report import study_report
from repository.uploads.originals import complete_files
from repository.uploads.services import start_ingest
from repository.workflows.publish import publish
from tests.repository.scripted_unzip_child import chunk, listing, use_scripted_child
from tests.samples import manifest, walk_csv, zipped

pytestmark = pytest.mark.slow

FILES = {"P1/walking.csv": walk_csv(), "P2/walking.csv": walk_csv(seed=1)}
TUS = {"Tus-Resumable": "1.0.0"}


@pytest.fixture
def drop(browse, owner, work):
    client = browse(owner)

    def send(files, only=None, modified=1, **more):
        files = {
            path: data.encode() if isinstance(data, str) else data for path, data in files.items()
        }
        listed = [{"path": p, "size": len(data), "modified": modified} for p, data in files.items()]
        text = files.get("study.toml") and base64.b64encode(files["study.toml"]).decode()
        body = {"title": "Dropped", "files": listed, "manifest": text} | more
        plan = client.post("/upload/begin/", body, "application/json").json()
        if "detail" in plan:
            return plan["detail"]
        missing = [file["path"] for file in plan["files"] if not file["id"]]
        for path in missing[:only]:
            named = {
                "Upload-Length": str(len(files[path])),
                "Upload-Metadata": f"filename {base64.b64encode(path.encode()).decode()}",
            }
            sent = client.post(
                plan["send"], files[path], "application/offset+octet-stream", headers=TUS | named
            )
            assert sent.status_code == 201
        if only is None:
            assert client.post(plan["sent"]).status_code == 204
            work()
        return Study.objects.get(slug=plan["send"].split("/")[2]), missing

    return send


def test_a_folder_without_a_manifest_gets_the_strictest_one(drop):
    study, _ = drop(FILES | {".earshare/reduce": "x", "P1/._walking.csv": "x"})
    assert (study.title, study.environment, study.consent) == ("Dropped", "home", "aggregate")
    assert study.manifest.files[0].pattern == "{participant}/{label}.csv"
    assert "P1" not in study.manifest_text
    report = study_report(study)
    assert (report.status, report.participants, len(report.files)) == ("ready", 2, 2)


def test_dropping_the_same_files_again_sends_only_the_rest(drop):
    first, _ = drop(FILES, only=1)
    changed, missing = drop(FILES, only=0, modified=2)
    assert (changed != first, len(missing)) == (True, 2)
    assert drop(FILES) == (first, ["P2/walking.csv"])


@pytest.mark.parametrize("packed", [False, True])
def test_what_a_manifest_does_not_match_is_not_kept(drop, packed):
    files = FILES | {"study.toml": manifest(title="Own"), "signed forms.pdf": "%PDF"}
    study, _ = drop(
        {"s.zip": zipped({f"top/{p}": d for p, d in files.items()})} if packed else files
    )
    assert (study.title, study.intake.notes.left_out) == ("Own", ["signed forms.pdf"])
    assert [file.path for file in study_report(study).files] == list(FILES)


@pytest.mark.parametrize(
    ("content", "words", "kept"),
    [
        (b"PK and no more", "s.zip: the zip is damaged", 0),
        (zipped({}), "no files", 0),
        (zipped({"a/notes.bin": b"\0\1\2" * 99}), "No file here is a recording", 1),
        (zipped(FILES | {"study.toml": "title = oops"}), "study.toml, line 1: not valid TOML", 2),
    ],
    ids=["damaged", "empty", "no recordings", "bad manifest"],
)
def test_a_faulty_zip_is_explained_and_loses_nothing(drop, browse, owner, content, words, kept):
    study, _ = drop({"s.zip": content})
    assert words in browse(owner).get(f"/studies/{study.slug}/describe/").content.decode()
    assert study.files.count() == kept


def test_a_crash_while_unzipping_keeps_the_zip_and_what_was_read(drop, browse, owner):
    first = FILES["P1/walking.csv"]
    first = first if isinstance(first, bytes) else first.encode()
    answers = listing({"P1/walking.csv": len(first), "P2/walking.csv": 9})
    with use_scripted_child():
        study, _ = drop({"s.zip": answers + chunk(first) + chunk(b"")})
    page = browse(owner).get(f"/studies/{study.slug}/describe/").content.decode()
    assert "s.zip: the reader crashed on this zip. Upload it again" in page
    assert set(complete_files(study)) == {"s.zip", "P1/walking.csv"}
    with pytest.raises(Conflict):
        publish(owner, study.slug)

    study, _ = drop({"s.zip": zipped(FILES)}, study=study.slug)
    assert set(complete_files(study)) == set(FILES)
    assert study_report(study).status == "ready"


def test_bad_listings_are_refused_before_anything_is_made(drop):
    assert "no file here" in drop({"study.toml": manifest()})
    assert "study.toml, line 1" in drop(FILES | {"study.toml": "title = oops"})
    assert "../a.csv" in drop({"../a.csv": "x"})
    assert not Study.objects.exists()


def test_the_form_keeps_what_it_has_no_field_for(drop, browse, owner):
    entry = 'units = { acc = "m/s^2", mag = "gauss" }'
    study, _ = drop(FILES | {"study.toml": manifest(entry=entry, epsilon=2.5, pool="lab")})
    form = browse(owner).get(path := f"/studies/{study.slug}/describe/").context["form"]
    fields = [
        *form.about,
        *form.rules.management_form,
        *(field for rule in form.rules for field in rule),
    ]
    sent = {
        field.html_name: field.value() for field in fields if field.value() not in (None, False)
    }
    before = study.manifest
    assert browse(owner).post(path, sent | {"methods": "Two lines\r\nof it."}).status_code == 302
    after = Study.objects.get().manifest
    assert (after.files, after.epsilon, after.pool) == (before.files, 2.5, "lab")
    assert after.methods.splitlines() == ["Two lines", "of it."]


def test_another_site_cannot_upload_in_someones_name(owner):
    (client := Client(enforce_csrf_checks=True)).force_login(owner)
    body = {"title": "T", "files": [{"path": "a.csv", "size": 1, "modified": 1}]}
    assert client.post("/upload/begin/", body, "application/json").status_code == 403


def test_an_interrupted_upload_is_not_published_without_its_consent_table(drop, owner, work):
    study, _ = drop(
        FILES | {"study.toml": manifest(), "participants.csv": "id,consent\nP1,aggregate"}, only=2
    )
    start_ingest(owner, study.slug)
    work()
    with pytest.raises(Conflict, match="unfinished"):
        publish(owner, study.slug)


@pytest.mark.parametrize("packed", [False, True])
def test_dropping_again_keeps_edits_and_asks_about_deleted_files(drop, browse, owner, packed):
    study, _ = drop(FILES | {"study.toml": manifest(consent="aggregate")})
    again = {"P1/walking.csv": FILES["P1/walking.csv"], "study.toml": manifest()}
    study, _ = drop({"s.zip": zipped(again)} if packed else again, study=study.slug)
    unused, absent = study.intake.notes.problems
    assert (study.consent, "was not used" in unused, "P2/walking.csv" in absent) == (
        "aggregate",
        True,
        True,
    )
    with pytest.raises(Conflict, match="unfinished or has problems"):
        publish(owner, study.slug)
    browse(owner).post(f"/studies/{study.slug}/settle/")
    assert publish(owner, study.slug).published_at
