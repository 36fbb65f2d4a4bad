"""Uploaded zips are opened by a confined child, whose answers the server does not trust."""

import io
import random
import sys
import time
import tracemalloc
import zipfile
from dataclasses import replace

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from ingest.errors import InputError, LimitExceeded
from ingest.input_limits import Limits
from ingest.study.folder_or_zip import ZipFiles
from repository.studies.models import Study
from repository.uploads import chunks, unzip_client
from repository.uploads.folder_import import BrowserFile, begin_import
from repository.uploads.models import Intake
from repository.uploads.originals import complete_files
from repository.uploads.unzip_client import UnzipCrashed, open_zip
from repository.workflows.import_upload import import_upload, upload_zip
from tests.repository.scripted_unzip_child import HANG, chunk, listing, messages, use_scripted_child
from tests.samples import manifest, walk_csv, zipped

STUDY = zipped({"top/study.toml": manifest(), "top/P1/walk.csv": walk_csv(100)})
LIMITS = Limits(entries=5, unpacked_bytes=8 << 20)


def read_all(files):
    return {path: b"".join(files.chunks(path)) for path in files.sizes}


@pytest.fixture
def unzip(tmp_path):
    def run(content, limits=LIMITS):
        with open_zip([content], limits, tmp_path) as files:
            return read_all(files)

    return run


@pytest.fixture
def no_zips_here(monkeypatch):
    original = zipfile.ZipFile.__init__

    def refuse(self, file, *arguments, **options):
        if file not in sys.path:  # importing looks for packages in those
            pytest.fail("The process that holds the master key opened a zip.")
        original(self, file, *arguments, **options)

    monkeypatch.setattr(zipfile.ZipFile, "__init__", refuse)


def test_the_web_process_opens_no_zip_and_keeps_no_helper(browse, owner, no_zips_here):
    answer = browse(owner).post("/upload/", {"file": SimpleUploadedFile("s.zip", STUDY)})
    assert answer.status_code == 302
    assert set(complete_files(Study.objects.get())) == {"P1/walk.csv"}
    assert unzip_client.sandbox._helper is None


def test_the_worker_opens_no_zip(owner, no_zips_here):
    study, _ = begin_import(owner, "Dropped", [BrowserFile("s.zip", len(STUDY), 1)], None)
    chunks.receive_file(owner, study.slug, "s.zip", len(STUDY), [STUDY])
    Intake.objects.update(state=Intake.State.PENDING)
    import_upload(str(study.pk))
    assert set(complete_files(study)) == {"P1/walk.csv"}


def test_files_arrive_whole_and_one_helper_serves_good_and_bad_zips(unzip):
    files = {"a/é.bin": random.Random(0).randbytes(2_500_000), "b": bytes(1 << 20), "empty": b""}
    helper = unzip_client.sandbox.process_group()
    with pytest.raises(InputError):
        unzip(b"PK")
    assert unzip(zipped(files | {"__MACOSX/x": b"x"})) == files
    assert unzip_client.sandbox.process_group() == helper


def test_a_large_file_is_streamed_and_may_be_left_half_read(tmp_path):
    content = zipped({"large": bytes(40 << 20), "small": b"x"})
    with open_zip([content], Limits(), tmp_path) as files:
        assert len(next(files.chunks("large"))) == 1 << 20
        assert list(files.chunks("small")) == [b"x"]
        tracemalloc.start()
        try:
            assert sum(map(len, files.chunks("large"))) == 40 << 20
            assert tracemalloc.get_traced_memory()[1] < 8 << 20
        finally:
            tracemalloc.stop()


BAD_ZIPS = {
    "cut short": STUDY[:-30],
    "damaged entry": STUDY[:400] + bytes(20) + STUDY[420:],
    "leads out": zipped({"../a": "x"}),
    "outside the study": zipped({"top/study.toml": "", "other": "x"}),
    "twice": zipped({"a/b": "x", "a//b": "x"}),
    "too many": zipped(dict.fromkeys("abcdef", "x")),
    "too large": zipped({"a": bytes(9 << 20)}),
}


@pytest.mark.parametrize("name", BAD_ZIPS)
def test_a_bad_zip_gives_the_same_error_as_on_a_laptop(unzip, name):
    with pytest.raises(InputError) as local:
        read_all(ZipFiles(io.BytesIO(BAD_ZIPS[name]), LIMITS))
    with pytest.raises(InputError) as remote:
        unzip(BAD_ZIPS[name])
    assert (remote.type, remote.value.problems) == (local.type, local.value.problems)


def test_what_a_faulty_child_says_is_refused(unzip):
    crashed = UnzipCrashed, "the reader crashed"
    odd_error = {"problems": [{"message": "half \ud800", "file": ""}], "over_limit": False}
    cases = [
        (b"", *crashed),
        (messages([]), *crashed),
        (messages({"files": "1"}), *crashed),
        (messages({"files": 6}), LimitExceeded, "the number of entries"),
        (messages({"files": 2}, ["a", 0], ["a", 0]), *crashed),
        (messages({"problems": [1], "over_limit": False}), *crashed),
        (messages(odd_error), InputError, r"half \?"),
        (listing({"../a": 1}), InputError, "leads out of the study"),
        (listing({"a//b": 1}), *crashed),
        (listing({".git/a": 1}), *crashed),
        (listing({"a": -1}), *crashed),
        (listing({"a": 1.0}), *crashed),
        (listing({"a": 5 << 20, "b": 5 << 20}), LimitExceeded, "unpacked size"),
        (listing({"a": 2}) + chunk(b"xy") + chunk(b"z") + chunk(b""), *crashed),
        (listing({"a": 2}) + chunk(b"x") + chunk(b""), InputError, "a: it is shorter"),
    ]
    with use_scripted_child():
        for answers, kind, words in cases:
            # The child fails at its end anyway, so check that the refusal came before that.
            delivered = []
            with pytest.raises(kind, match=words), open_zip([answers], LIMITS, None) as files:  # noqa: PT012
                delivered.append(list(files.sizes))
                delivered.append(read_all(files))
            assert delivered == ([["a"]] if answers.startswith(listing({"a": 2})) else [])


def test_a_crash_leaves_no_draft_behind(owner):
    text = manifest().encode()
    answers = listing({"study.toml": len(text), "P1/walk.csv": 9}) + chunk(text) * 2 + chunk(b"1,")
    with use_scripted_child(), pytest.raises(UnzipCrashed, match="Upload it again"):
        upload_zip(owner, io.BytesIO(answers))
    assert not Study.objects.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "answers", [b"", listing({"a": 1}), listing({})], ids=["listing", "reading", "exiting"]
)
def test_a_child_that_hangs_is_stopped(unzip, answers):
    with use_scripted_child(), pytest.raises(UnzipCrashed, match="ran out of time"):
        unzip(answers + HANG, replace(LIMITS, seconds=1))


@pytest.mark.slow
def test_a_zip_may_take_longer_than_one_file_may(tmp_path):
    with open_zip([zipped({"a": "1", "b": "2"})], Limits(seconds=1), tmp_path) as files:
        received = []
        for path in files.sizes:
            for each in files.chunks(path):
                time.sleep(1.1)  # slow storage
                received.append(each)
    assert received == [b"1", b"2"]
