import base64
import hashlib
import io
from dataclasses import replace

import numpy as np
import pytest

from ingest.errors import InputError
from ingest.input_limits import Limits
from ingest.study.folder_or_zip import ZipFiles
from ingest.study.validation import validate_study
from repository.errors import Conflict
from repository.jobs.models import Job
from repository.studies import services as studies
from repository.studies.models import Episode, Study
from repository.uploads import chunks, parse_client, services
from repository.uploads.ingest_report import study_report
from repository.workflows.publish import publish
from tests.ingest.format_samples import every_format
from tests.repository.test_vault import path_of
from tests.samples import manifest, resting, table, walk_csv, zipped

CSV = walk_csv(0, 2).encode()
TUS = {"Tus-Resumable": "1.0.0"}
OCTETS = "application/offset+octet-stream"


def encoded(data):
    return base64.b64encode(data).decode()


def report_of(study):
    return study_report(Study.objects.get(pk=study.pk))


@pytest.fixture
def tus(api, owner):
    class Tus:
        client = api(owner)
        study = studies.create_study(owner, manifest())

        def create(self, name="P1/walk.csv", size=len(CSV), sha256=""):  # noqa: B008
            metadata = f"filename {encoded(name.encode())},sha256 {encoded(sha256.encode())}"
            headers = TUS | {"Upload-Length": str(size), "Upload-Metadata": metadata}
            return self.client.post(f"/api/v1/studies/{self.study.slug}/uploads/", headers=headers)

        def patch(self, url, offset, data, **headers):
            headers = TUS | {"Upload-Offset": str(offset)} | headers
            return self.client.patch(url, data, OCTETS, headers=headers).status_code

        def offset(self, url):
            return int(self.client.head(url, headers=TUS)["Upload-Offset"])

    return Tus()


def test_tus_keeps_only_pieces_that_fit(tus):
    url = tus.create()["Location"]
    wrong = {"Upload-Checksum": f"sha256 {encoded(hashlib.sha256(b'other').digest())}"}
    assert tus.patch(url, 0, CSV[:100]) == 204
    assert tus.patch(url, 0, CSV[:100]) == 409
    assert tus.patch(url, 100, CSV[100:], **wrong) == 460
    assert tus.patch(url, 100, CSV) == 400
    assert tus.patch(url, 100, CSV[100:], **{"Upload-Checksum": "crc32 AA=="}) == 400
    assert tus.patch(url, 100, CSV[100:], **{"Tus-Resumable": "0.2.2"}) == 412
    assert tus.offset(url) == 100
    assert tus.patch(url, 100, CSV[100:]) == 204
    assert tus.client.get(url + "original/").getvalue() == CSV


def test_tus_describes_itself(tus, client):
    response = client.options(f"/api/v1/studies/{tus.study.slug}/uploads/")
    assert (response.status_code, response["Tus-Version"]) == (204, "1.0.0")
    assert "checksum" in response["Tus-Extension"]


def test_a_replacement_that_arrives_wrong_leaves_the_earlier_file(tus):
    first = tus.create()["Location"]
    tus.patch(first, 0, CSV)
    second = tus.create(sha256=hashlib.sha256(CSV).hexdigest())["Location"]
    assert tus.patch(second, 0, CSV[::-1]) == 460
    assert tus.client.get(first + "original/").getvalue() == CSV
    assert tus.study.files.count() == 1


@pytest.mark.parametrize(
    ("name", "size", "status"),
    [("../a.csv", 5, 400), ("a/.DS_Store", 5, 400), ("a\nb", 5, 400), ("a.csv", 1 << 40, 413)],
)
def test_a_bad_path_or_size_is_refused_before_any_byte_is_sent(tus, name, size, status):
    assert tus.create(name, size).status_code == status
    assert not tus.study.files.exists()


def test_a_half_sent_file_blocks_publishing_and_says_why(tus, owner, work):
    tus.patch(tus.create()["Location"], 0, CSV)
    tus.patch(tus.create("P2/walk.csv")["Location"], 0, CSV[:10])
    services.start_ingest(owner, tus.study.slug)
    work()
    with pytest.raises(Conflict, match=r"P2/walk\.csv: only 10 of"):
        publish(owner, tus.study.slug)


def test_one_bad_file_fails_alone_and_can_be_replaced_or_removed(make_study, owner, work):
    files = {"P1/walk_acc.csv": CSV, "P1/walk_bad.csv": CSV + b"1,2\n", "P2/run_bad.csv": b""}
    study = make_study(
        files | {"P3/sit_acc.csv": CSV}, False, pattern="{participant}/{label}_*.csv"
    )
    report = report_of(study)
    assert (report.status, len(report.episodes)) == ("faulty", 2)
    assert [file.path for file in report.files if file.problems] == list(files)[1:]
    with pytest.raises(Conflict, match="line 202: 2 columns"):
        publish(owner, study.slug)

    untouched = next(e for e in Episode.objects.all() if e.participant.name == "P3")
    chunks.receive_file(owner, study.slug, "P1/walk_bad.csv", len(CSV), [CSV])
    chunks.remove_file(owner, report.files[2].id)
    services.start_ingest(owner, study.slug)
    work()
    report = report_of(study)
    assert (report.status, [len(e.streams) for e in report.episodes]) == ("ready", [2, 1])
    assert sorted(p.name for p in study.participants.all()) == ["P1", "P3"]
    assert Episode.objects.get(pk=untouched.pk).recording_id == untouched.recording_id


def test_a_mended_manifest_needs_no_new_upload(make_study, owner, work):
    counts = table("time (s),ax,ay,az", np.arange(99) / 50, *resting(99, 8192))
    study = make_study({"P1/sit.csv": counts}, publish=False)
    assert "--unit acc=" in report_of(study).problems[0]
    studies.replace_manifest(owner, study.slug, manifest(entry='units = { acc = "g/8192" }'))
    with pytest.raises(Conflict, match="have not been read"):
        publish(owner, study.slug)
    services.start_ingest(owner, study.slug)
    work()
    assert publish(owner, study.slug).sensors == ["acc"]


@pytest.mark.slow
def test_a_file_that_breaks_the_parser_costs_only_itself(make_study, monkeypatch):
    limited = parse_client.Sandbox(
        "repository.uploads.parse_child", memory_bytes=700 << 20, threads=True
    )
    monkeypatch.setattr(parse_client, "sandbox", limited)
    files = {"P1/walk_a.csv": CSV, "P1/walk_b.csv": zipped({"a.csv": b"1,2\n" * (200 << 20)})}
    try:
        study = make_study(files | {"P1/walk_c.csv": CSV}, False, pattern="{participant}/{label}_*")
    finally:
        limited.close()
    report = report_of(study)
    assert [problem.split(" on ")[0] for problem in report.problems] == [
        "P1/walk_b.csv: the reader ran out of memory"
    ]
    assert [len(episode.streams) for episode in report.episodes] == [2]


def test_the_server_reads_every_format_exactly_as_validate_does(make_study):
    files = {f"P1/{name.replace('.', '_')}.dat": data for name, data, _ in every_format()}
    files |= {"P1/photo.dat": b"\x89PNG" + bytes(99), "participants.csv": "id,age\nP9,3\n"}
    report = report_of(make_study(files, publish=False, pattern="{participant}/{episode}.dat"))
    archive = zipped(files | {"study.toml": manifest("{participant}/{episode}.dat")})
    local = validate_study(ZipFiles(io.BytesIO(archive), Limits()), Limits())
    assert sorted(report.problems) == sorted(map(str, local.problems))
    assert {problem.split(":")[0] for problem in report.problems} == {"P1/carp_json.dat"}
    assert sorted(report.warnings) == sorted(map(str, local.warnings))
    assert [e.streams for e in report.episodes] == [
        e.summary.streams for e in local.episodes if e.summary
    ]


def test_a_study_does_not_change_once_published_or_while_it_is_read(make_study, owner):
    published, reading = make_study(), make_study(publish=False)
    services.start_ingest(owner, reading.slug)
    services.start_ingest(owner, reading.slug)
    assert Job.objects.count() == 1
    for study in (published, reading):
        with pytest.raises(Conflict):
            chunks.receive_file(owner, study.slug, "P3/walk.csv", len(CSV), [CSV])
        with pytest.raises(Conflict):
            studies.replace_manifest(owner, study.slug, manifest(consent="aggregate"))


def test_a_zip_past_a_limit_leaves_no_draft_behind(make_study, settings):
    settings.LIMITS = replace(settings.LIMITS, study_bytes=len(CSV) + 1)
    with pytest.raises(InputError, match="EARSHARE_MAX_STUDY_BYTES"):
        make_study({"P1/a.csv": CSV, "P2/a.csv": CSV})
    assert not Study.objects.exists()


def test_a_manifest_with_a_byte_order_mark(make_study, owner):
    study = make_study(publish=False)
    assert (
        studies.replace_manifest(owner, study.slug, "\ufeff" + manifest()).manifest.title
        == "A study"
    )


def test_a_study_with_nothing_readable_is_not_published(make_study):
    with pytest.raises(Conflict, match="No file holds a stream"):
        make_study({"P1/a.csv": b"\x89PNG" + bytes(99)})


def test_the_contributor_sees_whose_consent_holds_them_back(make_study):
    files = {"P1/a.csv": CSV, "P2/a.csv": CSV, "participants.csv": "id,consent\nP2,aggregate\n"}
    assert report_of(make_study(files, publish=False)).aggregate_only == ("P2",)


def test_a_damaged_original_is_an_error_that_names_the_object(make_study, api, owner):
    file = make_study().files.first()
    stored = file.pieces.get().content
    path_of(stored).write_bytes(b"damaged")
    client = api(owner)
    response = client.get(f"/api/v1/uploads/{file.pk}/original/")
    assert (response.status_code, response.json()["code"]) == (500, "damaged")
    assert stored.storage_name in response.json()["detail"]


@pytest.mark.parametrize(
    ("route", "body", "status"),
    [("studies/", "[" * 100_000, 413), ("studies/", "[", 400), ("no such/route/", "{}", 404)],
    ids=["deep", "broken", "no route"],
)
def test_api_errors_are_json(api, owner, route, body, status):
    response = api(owner).post(f"/api/v1/{route}", body, "application/json")
    assert (response.status_code, set(response.json())) == (status, {"code", "detail"})
