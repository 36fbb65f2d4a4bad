"""A zip's top folder, the manifest form's names and units, and how slow signals are shown."""

import json
import tomllib

import numpy as np
import pytest
import tomli_w

from ingest.recording import Recording, Stream
from ingest.sample_rates import format_rate
from ingest.stream_kinds import Kind
from ingest.study.folder_or_zip import enclosing_folder
from repository.checkouts.viewer_tiles import INDEX, tile_files
from repository.site.forms.manifest import ManifestForms
from repository.site.forms.names import names_text, parse_names
from repository.studies.services import create_study
from repository.uploads import chunks
from repository.uploads.folder_import import BrowserFile, begin_import
from repository.uploads.models import Intake
from repository.uploads.originals import complete_files
from repository.workflows.import_upload import import_upload
from tests.samples import manifest, walk_csv, zipped


def manifest_with(**entry):
    return tomli_w.dumps(tomllib.loads(manifest()) | {"files": [entry]})


@pytest.mark.parametrize(
    ("paths", "top"),
    [
        ("Y/participants.csv Y/ann/a.csv", "Y/"),
        ("Y/dataset_description.json Y/sub-01/a.tsv", "Y/"),
        ("Y/P01/a.csv Y/P02/a.csv", "Y/"),
        ("ann/s1/a.csv ann/s2/a.csv ann/consent.txt", ""),
        ("P01/participants.csv P01/a.csv", ""),
        ("Y/participants.csv Z/a.csv", ""),
        ("participants.csv", ""),
        ("", ""),
    ],
)
def test_only_a_studys_own_folder_encloses_it(paths, top):
    assert enclosing_folder(paths.split()) == top


@pytest.mark.parametrize("top", ["", "Y/"])
def test_a_zip_loses_its_top_folder_unless_the_patterns_have_it(owner, top):
    files = {"P01/walk.csv": walk_csv(100), "P02/walk.csv": walk_csv(120)}
    data = zipped({f"Y/{path}": content for path, content in files.items()})
    slug = top and create_study(owner, manifest_with(pattern="Y/{participant}/{label}.csv")).slug
    study, _ = begin_import(owner, "Y", [BrowserFile("Y.zip", len(data), 1)], None, slug)
    chunks.receive_file(owner, study.slug, "Y.zip", len(data), [data])
    Intake.objects.update(state=Intake.State.PENDING)
    import_upload(str(study.pk))
    assert set(complete_files(study)) == {top + path for path in files}


def submit(text, **typed):
    shown = ManifestForms(text)
    fields = [*shown.about, *shown.rules.management_form, *shown.rules[0]]
    data = {each.html_name: each.value() for each in fields if each.value() is not None}
    data |= {f"form-0-{name}": value for name, value in typed.items()}
    saved = ManifestForms(text, {k: v for k, v in data.items() if v is not None}).text()
    return saved and tomllib.loads(saved)["files"][0]


@pytest.mark.parametrize(
    ("typed", "columns"),
    [
        ('light = ""', {"light": ""}),
        ('{ chanA = "ecg" }', {"chanA": "ecg"}),
        ('columns = { "a, b" = "ecg", c = "" }', {"a, b": "ecg", "c": ""}),
        ("acc.1 = ecg, Ch 2 (raw) =", {"acc.1": "ecg", "Ch 2 (raw)": ""}),
        ('["time", "", "ecg"]', ["time", "", "ecg"]),
        ("time, , ecg,", ["time", "", "ecg", ""]),
    ],
)
def test_columns_are_typed_plainly_or_as_toml(typed, columns):
    assert submit(manifest(), columns=typed)["columns"] == columns
    assert parse_names(names_text(columns), "columns") == columns


@pytest.mark.parametrize("typed", ['{ a = "ecg"', 'a = "ecg', "a, b = ecg", "a = ecg, a = ppg"])
def test_unclear_columns_are_refused(typed):
    assert submit(manifest(), columns=typed) is None


def test_any_unit_is_entered_kept_and_removed():
    units = {"acc": "g", "ecg": "mV"}
    text = manifest_with(pattern="{participant}/*.csv", units=units)
    assert submit(text)["units"] == submit(text, other_units=None)["units"] == units
    assert submit(text, other_units="")["units"] == {"acc": "g"}
    typed = 'units = { ecg = "mV", light = "lux" }'
    assert submit(text, other_units=typed)["units"] == units | {"light": "lux"}
    assert submit(text, other_units="mV") is None
    assert submit(text, other_units="acc = mg") is None
    assert submit(text, other_units="acc = mg", acc="")["units"] == {"acc": "mg"}


def test_long_periods_have_no_exponent():
    shown = [format_rate(1 / period_s) for period_s in (2.5, 60, 1800, 3600)]
    assert shown == ["every 2.5 s", "every 60 s", "every 1,800 s", "every 1 h"]


def test_an_hourly_value_does_not_stretch_the_viewer():
    acc = Stream(Kind.ACC, np.zeros((2000, 3), "f4"), ("x", "y", "z"), 10.0, 0.0)
    hourly = Stream(Kind.TEMPERATURE, np.ones((1, 1), "f4"), ("value",), 1 / 3600, 0.0)
    for streams, duration_s in [((acc, hourly), 200), ((hourly,), 3600)]:
        files = {each.name: b"".join(each.chunks) for each in tile_files(Recording(streams), {})}
        assert json.loads(files[INDEX])["duration_s"] == pytest.approx(duration_s)


def test_the_upload_page_names_the_formats(browse, owner):
    page = browse(owner).get("/upload/").text
    assert all(name in page for name in ("Parquet", "MATLAB", "XDF", "WFDB", "BrainVision", "MP3"))
