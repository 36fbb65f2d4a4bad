import hashlib
import socket
from contextlib import closing

import httpx
import numpy as np
import pytest
from tusclient.client import TusClient

from collectors import resumable_upload
from collectors.connection import Connection, Rejected
from collectors.downloads import download_originals
from collectors.study_upload import upload_study
from ingest.errors import InputError
from tests.end_to_end.server import wait_for
from tests.samples import manifest, walk_csv, wav, write_folder, zipped

pytestmark = pytest.mark.slow

AUDIO = wav(np.random.default_rng(0).uniform(-0.5, 0.5, 2_000_000))
CSV = walk_csv()


@pytest.fixture
def connection(server, tokens):
    with closing(Connection(server.url, tokens["contributor"])) as opened:
        yield opened


def test_an_independent_tus_client_can_stop_and_resume(server, tokens, connection, tmp_path):
    slug = connection.json("POST", "studies/", {"manifest": manifest("{participant}/{label}.wav")})[
        "slug"
    ]
    client = TusClient(
        f"{server.url}/api/v1/studies/{slug}/uploads/",
        headers={"Authorization": f"Bearer {tokens['contributor']}"},
    )
    path = str(write_folder(tmp_path, {"a.wav": AUDIO}) / "a.wav")
    options = {"chunk_size": 700_000, "upload_checksum": True}
    first = client.uploader(path, metadata={"filename": "Zoë/歩く.wav"}, **options)
    first.upload(stop_at=1_400_000)
    resumed = client.uploader(path, url=first.url, **options)
    assert resumed.offset == 1_400_000
    resumed.upload()

    connection.json("POST", f"studies/{slug}/ingest/")
    connection.poll(f"studies/{slug}/ingest/", lambda state: not state["processing"])
    report = connection.json("GET", f"studies/{slug}/report/")
    assert (report["status"], report["labels"]) == ("ready", ["歩く"])
    assert report["files"][0]["sha256"] == hashlib.sha256(AUDIO).hexdigest()
    assert report["episodes"][0]["streams"][0]["samples"] == 2_000_000


def test_what_arrived_before_a_connection_broke_is_kept(server, tokens, connection):
    slug = connection.json("POST", "studies/", {"manifest": manifest()})["slug"]
    headers = resumable_upload.TUS | {"Upload-Length": "5000", "Upload-Metadata": "filename YQ=="}
    url = httpx.URL(
        connection.request("POST", f"studies/{slug}/uploads/", headers=headers).headers["Location"]
    )
    head = [f"PATCH {url.path} HTTP/1.1", f"Host: {url.host}", "Tus-Resumable: 1.0.0"]
    head += [
        "Upload-Offset: 0",
        "Content-Length: 5000",
        "Content-Type: application/offset+octet-stream",
    ]
    head += [f"Authorization: Bearer {tokens['contributor']}", "", "x" * 1234]
    with socket.create_connection((url.host, url.port)) as link:
        link.sendall("\r\n".join(head).encode())
    wait_for(
        lambda: (
            connection.request("HEAD", str(url), headers=resumable_upload.TUS).headers[
                "Upload-Offset"
            ]
            == "1234"
        ),
        20,
    )


def test_a_repeated_upload_sends_only_what_is_missing(connection, tmp_path, monkeypatch):
    monkeypatch.setattr(resumable_upload, "CHUNK_BYTES", 1 << 20)
    files = {"study.toml": manifest("{participant}/{label}.*"), "P1/a.csv": CSV, "P2/b.wav": AUDIO}
    folder = write_folder(tmp_path / "study", files)
    reached = []

    def interrupt(stage, done, total):
        if stage == "Sending" and done > 2 << 20:
            reached.append(done)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        upload_study(connection, folder, progress=interrupt)
    resumed = upload_study(connection, folder)
    assert resumed.sent_bytes == len(CSV) + len(AUDIO) - reached[0] > 0
    assert (resumed.episodes, resumed.problems) == (2, ())

    write_folder(folder, {"P3/a.csv": CSV})
    grown = upload_study(connection, folder, publish=True)
    assert (grown.study, grown.sent_bytes, grown.episodes) == (resumed.study, len(CSV), 3)
    again = upload_study(connection, folder, publish=True)
    assert (again.study, again.sent_bytes, again.published) == (resumed.study, 0, True)

    copies = download_originals(connection, again.study, tmp_path / "copy")
    assert len(copies) == 4
    for copy in copies:
        assert copy.read_bytes() == (folder / copy.relative_to(tmp_path / "copy")).read_bytes()


def test_a_file_deleted_here_is_neither_lost_nor_published_unasked(connection, tmp_path):
    folder = write_folder(tmp_path, {"study.toml": manifest(), "P1/a.csv": CSV, "P2/a.csv": CSV})
    upload_study(connection, folder)
    (folder / "P2/a.csv").unlink()
    kept = upload_study(connection, folder, publish=True)
    assert (kept.published, kept.participants, kept.only_on_server) == (False, 2, ("P2/a.csv",))
    pruned = upload_study(connection, folder, publish=True, prune=True)
    assert (pruned.published, pruned.participants) == (True, 1)


def test_removing_someone_here_does_not_widen_their_consent_there(connection, tmp_path):
    files = {f"P{n}/walk.csv": walk_csv(300 + n) for n in (1, 2)}
    files |= {"study.toml": manifest(), "participants.csv": "id,consent\nP1,aggregate\nP2,\n"}
    assert upload_study(connection, write_folder(tmp_path, files)).aggregate_only == ("P1",)
    (tmp_path / "P1/walk.csv").unlink()
    (tmp_path / "participants.csv").write_text("id,consent\nP2,\n")
    with pytest.raises(InputError, match="P1, who consented to aggregates only"):
        upload_study(connection, tmp_path)
    assert upload_study(connection, tmp_path, prune=True).participants == 1


def test_another_study_at_the_same_path_does_not_overwrite_a_draft(connection, tmp_path):
    first = upload_study(
        connection, write_folder(tmp_path, {"study.toml": manifest(), "P1/a.csv": CSV})
    )
    write_folder(tmp_path, {"study.toml": manifest(title="Another"), "P1/a.csv": walk_csv(90)})
    with pytest.raises(InputError, match="--new"):
        upload_study(connection, tmp_path)
    second = upload_study(connection, tmp_path, new=True, publish=True)
    assert second.study != first.study
    write_folder(tmp_path, {"study.toml": manifest(title="Another", consent="aggregate")})
    assert f"published before as {second.study}" in upload_study(connection, tmp_path).notes[0]


def test_an_edit_on_the_website_is_not_undone_unasked(server, connection, tmp_path):
    folder = write_folder(tmp_path, {"study.toml": manifest(), "P1/a.csv": CSV})
    slug = upload_study(connection, folder).study
    password = server.json(None, "password", "contributor", "--data-dir", server.data_dir)
    with httpx.Client(base_url=server.url) as site:
        site.get("/accounts/login/")
        for path, form in [
            ("/accounts/login/", {"username": "contributor", **password}),
            (f"/studies/{slug}/manifest/", {"manifest": manifest(consent="aggregate")}),
        ]:
            sent = site.post(path, data=form, headers={"X-CSRFToken": site.cookies["csrftoken"]})
            assert sent.status_code == 302
    with pytest.raises(InputError, match="edited on the website"):
        upload_study(connection, folder, publish=True)
    assert connection.json("GET", f"studies/{slug}/")["consent"] == "aggregate"
    assert upload_study(connection, folder, draft=slug, publish=True).published


def test_a_zip_with_a_bad_file_stays_a_draft_and_names_it(server, tokens, tmp_path):
    files = {"study.toml": manifest(), "P1/a.csv": CSV, "P2/a.csv": CSV + "1,2\n", "notes.txt": "x"}
    (tmp_path / "study.zip").write_bytes(zipped(files))
    ran = server.run(tokens["contributor"], "upload", tmp_path / "study.zip", "--publish", "--json")
    assert (ran.status, ran.json["episodes"]) == (2, 1)
    assert "P2/a.csv, line 1202: 2 columns where the header has 4" in ran.err
    assert "notes.txt" in ran.err
    assert httpx.get(f"{server.url}/api/v1/studies/{ran.json['study']}/").status_code == 404


def test_a_token_is_never_sent_unencrypted_off_this_computer():
    with pytest.raises(Rejected, match="https"):
        Connection("http://earshare.invalid", "es_token")


def test_every_real_study_is_read_by_the_server(real_data, connection):
    from tests.ingest.test_real_files import STUDIES

    for name, counts in STUDIES.items():
        done = upload_study(connection, real_data / name)
        assert (done.problems, done.participants, done.episodes) == ((), *counts), name
