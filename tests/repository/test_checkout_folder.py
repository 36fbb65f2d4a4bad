"""What a saved checkout holds beside its samples, and how it is read back."""

import csv
import json
import os
import re
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from markdown_it import MarkdownIt

from ingest.errors import InputError
from ingest.exports.checkout_folder import list_episodes, read_episode
from ingest.exports.episode_index import INDEX_SCHEMA, index_row, index_table, read_index
from ingest.exports.signal_layout import named_signals
from repository.checkouts import prepare_job
from repository.checkouts.file_release import release_files
from repository.checkouts.selection import Selection
from repository.checkouts.services import create_checkout, preview_checkout
from repository.errors import Refused
from repository.studies.models import Study
from repository.vault.keys import seal
from repository.workflows.change_policy import confirm_names
from tests.samples import HEADER, read, resting, table, track_csv, walk_csv, wav, write_folder

FORMATS = ("hdf5", "csv", "parquet", "bids")
ODD_LABEL = '=a  "b"'


def sound(seconds):
    return wav(np.random.default_rng(1).normal(0, 0.1, round(8000 * seconds)))


@pytest.fixture
def studies(make_study, owner):
    """Two studies with different sensors, rates, gaps and labels."""
    times_s = np.r_[0:3:0.01, 5:8:0.01].round(2)
    mixed = make_study(
        {
            "P1/walk_a.csv": walk_csv(duration_s=4),
            "P1/walk_a.labels.csv": 'start_s,end_s,label\n1,2,nod\n2.5,2.5,"=a  ""b"""\n',
            "P1/walk_b.wav": sound(2.5),
            "P2/run_a.csv": track_csv(),
        },
        pattern="{participant}/{label}_*.*",
        device="eSense",
        placement="left-ear",
    )
    confirm_names(owner, mixed.slug, ["walk", "run", "nod", ODD_LABEL], [])
    return mixed, make_study({"P9/sit.csv": table(HEADER, times_s, *resting(len(times_s)))})


def assert_same(found, expected, *, exact_clock=True):
    assert list(named_signals(found)) == list(named_signals(expected))
    for one, other in zip(found.signals, expected.signals, strict=True):
        traits = {"samples", "stamps_s", *(() if exact_clock else ("rate_hz", "start_s"))}
        assert {k: v for k, v in vars(one).items() if k not in traits} == {
            k: v for k, v in vars(other).items() if k not in traits
        }
        np.testing.assert_array_equal(one.values, other.values, strict=True)
        np.testing.assert_allclose(one.times_s, other.times_s, atol=1e-8, rtol=0)
        assert (one.stamps_s is None) == (other.stamps_s is None)
    spans = [
        sorted((round(s.start_s, 5), round(s.end_s, 5), s.label, s.common) for s in each.spans)
        for each in (found, expected)
    ]
    assert spans[0] == spans[1] or not exact_clock
    assert [span[:2] for span in spans[0]] == [span[:2] for span in spans[1]]


def as_earlier_release(folder):
    for path in folder.glob("*.transforms.json"):
        record = json.loads(path.read_text())
        kept = ("participant", "episode", "files", "signals", "transforms")
        record["episodes"] = [{key: each[key] for key in kept} for each in record["episodes"]]
        path.write_text(json.dumps(record))


@pytest.mark.parametrize("who", ["member", pytest.param("owner", marks=pytest.mark.slow)])
def test_every_format_gives_the_same_recordings_back(who, studies, check_out, tmp_path, request):
    user, expected = request.getfixturevalue(who), None
    for format in FORMATS:
        folder = write_folder(tmp_path / format, check_out(user, *studies, format=format))
        saved = list_episodes(folder)
        found = list(map(read_episode, saved))
        expected = expected or found
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other)
            assert one.attributes == other.attributes
        names = ([str(path.relative_to(folder)) for path in each.files] for each in saved)
        assert read_index(folder).equals(index_table(map(index_row, found, names)))
        assert pl.read_csv(folder / "index.csv")["episode"].to_list() == [e.episode for e in saved]
        if format != "parquet":
            as_earlier_release(folder)
            assert read_index(folder) is None
            for each, other in zip(list_episodes(folder), expected, strict=True):
                assert_same(read_episode(each), other, exact_clock=False)
    assert any(each.series for each in expected) == (who == "member")
    spans = {(span.label, span.common) for each in expected for span in each.spans}
    assert {("walk", "walking"), (ODD_LABEL, "")} <= spans


def test_only_listed_files_are_episodes(make_study, member, check_out, tmp_path):
    assert (list_episodes(tmp_path), read_index(tmp_path)) == ([], None)
    assert index_table([]).schema == INDEX_SCHEMA
    one, other = make_study(), make_study({"P7/walk.csv": walk_csv(140)})
    write_folder(tmp_path, check_out(member, one))
    write_folder(tmp_path, check_out(member, other, format="csv"))
    (tmp_path / f"{one.slug}_p000000000000_e000000000000.h5").write_text("left over")
    saved = list_episodes(tmp_path)
    assert sorted(read_index(tmp_path)["study"]) == sorted([one.slug, one.slug, other.slug])
    for each in saved:
        each.files[0].write_text("damaged")
        with pytest.raises(InputError, match=f"{each.files[0].name}: this episode cannot be read"):
            read_episode(each)
    saved[0].files[0].unlink()
    with pytest.raises(InputError, match=f"{saved[0].files[0].name}: .* is missing"):
        list_episodes(tmp_path)
    record = tmp_path / f"{one.slug}.transforms.json"
    record.write_text(record.read_text().replace(f'"{one.slug}_p', '"../p'))
    with pytest.raises(InputError, match="record of a checkout is damaged"):
        list_episodes(tmp_path)


@pytest.mark.slow
def test_parquet_rows_carry_names_and_labels_and_earshare_reads_them(studies, verified, check_out):
    files = check_out(verified, *studies, format="parquet", data_types=["motion"])
    tables = [data for name, data in files.items() if name.endswith(".parquet")]
    rows = pl.concat(map(pl.read_parquet, tables))
    assert rows.columns == [
        *("study", "participant", "person", "episode", "time_s", "label", "common_label"),
        *(f"acc_{axis} (m/s^2)" for axis in "xyz"),
    ]
    assert dict(rows["label"].value_counts().rows()) == {"walk": 300, "nod": 100, "sit": 600}
    assert set(rows.filter(label="walk")["common_label"]) == {"walking"}
    assert sorted(len(read(data, "a.parquet")[0].stream("acc")) for data in tables) == [400, 600]


@pytest.mark.slow
@pytest.mark.parametrize("format", ["csv", "bids"])
def test_exported_labels_can_be_uploaded_again(format, make_study, owner, check_out):
    files = check_out(owner, make_study({"P1/walk.csv": walk_csv()}), format=format)
    (labels,) = (
        data
        for name, data in files.items()
        if name.endswith(("labels.csv", "ts.tsv")) and "participants" not in name
    )
    assert re.search(rb"common_label\s+\S+\s*\S*\s*walk\Wwalking", labels)
    ending = ".labels.csv" if format == "csv" else "_events.tsv"
    again = make_study(
        {"P1/a.csv": walk_csv(130), f"P1/a{ending}": labels}, False, pattern="{participant}/a.csv"
    )
    assert again.participants.get().episodes.get().summary.labels == ("walk",)


def test_a_contributors_text_is_only_text(make_study, member, check_out):
    attack = "x | <script>1</script> ![a](http://a) [b]: c `d` *e* _f_ &amp; \\"
    study = make_study({"P1/walk.csv": walk_csv()})
    description = f"---\nconfigs: []\n---\n\n# Head\n\n```python\nimport os\n```\n\n1. {attack}\x1b"
    Study.objects.filter(pk=study.pk).update(
        title=attack,
        description=description,
        device=f"=1\n\n{attack}",
        authors=[attack],
        simulated=True,
    )
    files = check_out(member, study, format="parquet")
    _, front, text = files["README.md"].decode().split("---\n", 2)
    assert front.count("\n") == 4
    html = MarkdownIt("commonmark").enable("table").render(text)
    assert set(re.findall(r"<(\w+)", html)) <= {
        *("h1", "h2", "h3", "p", "pre", "code", "ul", "li", "blockquote", "strong"),
        *("table", "thead", "tbody", "tr", "th", "td"),
    }
    assert (html.count("<h1>"), html.count("<pre>"), "\x1b" in text) == (1, 2, False)
    shown = attack.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    assert html.count(shown) == 7
    assert "Simulated: yes" in text
    (row,) = csv.DictReader(files["index.csv"].decode().splitlines(keepends=True))
    assert row["device"].startswith("'=1")


def test_features_tell_nothing_more_of_their_source(make_study, member, owner, check_out):
    clipped = wav(np.sign(np.random.default_rng(2).normal(0, 1, 8000 * 40 - 80)))
    short, long = (
        make_study({"P1/walk.wav": data}, pattern="{participant}/{label}.wav")
        for data in (sound(39.1), clipped)
    )
    for format in ("hdf5", "csv", "parquet"):
        one, other = (
            preview_checkout(member, [s.slug], Selection(format=format)) for s in (short, long)
        )
        assert one.estimated_bytes == other.estimated_bytes
    files = check_out(member, long)
    (row,) = csv.DictReader(files["index.csv"].decode().splitlines())
    assert [row[name] for name in ("duration_s", "rates_hz", "quality")] == ["40.0", "1.0", ""]
    assert b"Clipped" not in files["README.md"]
    assert b"Clipped values: 1 of 1 episode (audio)" in check_out(owner, long)["README.md"]


@pytest.mark.slow
def test_the_size_is_estimated_and_then_exact(make_study, member, api, browse, work):
    study = make_study({"P1/walk.csv": walk_csv(duration_s=60)})
    for format in FORMATS:
        body = {"studies": [study.slug], "format": format, "accept_terms": True}
        offer = api(member).post("/api/v1/checkouts/preview/", body, "application/json").json()
        made = api(member).post("/api/v1/checkouts/", body, "application/json").json()
        work()
        done = api(member).get(f"/api/v1/checkouts/{made['id']}/").json()
        assert (made["size"], done["size"]) == (None, sum(file["size"] for file in done["files"]))
        assert 0.6 < offer["estimated_bytes"] / done["size"] < 1.6
    assert re.search(r"about \d+ kB", browse(member).get(f"/studies/{study.slug}/checkout/").text)
    assert re.search(r"\d kB", browse(member).get(f"/checkouts/{made['id']}/").text)


@pytest.mark.parametrize("name", ["README.md", "index.csv"])
def test_the_overview_alone_is_a_release(name, make_study, member, work):
    study = make_study()
    checkout = create_checkout(member, [study.slug], accept_terms=True)
    work()
    release_files(member, checkout.pk, "SHA256SUMS")
    assert member.receipts.count() == 0
    release_files(member, checkout.pk, name)
    assert member.receipts.count() == 2
    Study.objects.filter(pk=study.pk).update(environment="home")
    with pytest.raises(Refused):
        release_files(member, checkout.pk, name)


@pytest.mark.slow
def test_a_checkout_half_prepared_by_an_earlier_release_is_completed(
    make_study, member, work, tmp_path
):
    checkout = create_checkout(member, [(slug := make_study().slug)], accept_terms=True)
    details = {k: v for k, v in checkout.portions[slug].items() if k != "people"}
    checkout.sealed_portions = seal(checkout.key, "portions", {slug: details})
    checkout.save()
    item = checkout.items.first()
    prepare_job._prepare_item(checkout, item, details, {})
    item.refresh_from_db()
    old = {k: v for k, v in prepare_job._outline(item).items() if k not in ("index", "layout")}
    item.sealed_outline = seal(item.episode.participant.key, "outline", old)
    item.save()
    work()
    files = {each.name: b"".join(each.chunks) for each in release_files(member, checkout.pk)}
    index = read_index(write_folder(tmp_path, files))
    assert (len(index), index["person"].to_list()) == (2, index["participant"].to_list())


@pytest.mark.slow
def test_the_readmes_code_runs_and_other_tools_open_parquet(studies, member, check_out, tmp_path):
    pytest.importorskip("pandas")
    pytest.importorskip("datasets")
    later = write_folder(tmp_path / "later", check_out(member, studies[1], format="parquet"))
    script = ["import os, shutil"]
    for format in FORMATS:
        files = check_out(member, *studies, format=format)
        script.append(f"os.chdir({str(write_folder(tmp_path / format, files))!r})")
        script += re.findall(r"```python\n(.*?)```", files["README.md"].decode(), re.DOTALL)
    script += [
        f"os.chdir({str(tmp_path / 'parquet')!r})",
        "paths = list(pd.read_csv('index.csv').files.str.split(';').str[0])",
        "rows = sum(len(pd.read_parquet(path)) for path in paths)",
        "assert rows == len(table) == len(lazy.collect()) == len(pl.read_parquet('data'))",
        "assert rows == len(dataset) == len(load_dataset('parquet', data_files=paths)['train'])",
        "assert rows == len(load_dataset(os.getcwd())['train'])",
        "assert dataset.column_names == list(table) and table.study.nunique() == 2",
        # Neither its cache nor the files that are left over stand in for a later checkout.
        f"shutil.copytree({str(later)!r}, '.', dirs_exist_ok=True)",
        "assert len(load_dataset(os.getcwd())['train']) == 300",
    ]
    offline = {"HF_HUB_OFFLINE": "1", "HF_DATASETS_OFFLINE": "1", "HF_HOME": str(tmp_path / "hf")}
    command = [sys.executable, "-c", "\n".join(script)]
    done = subprocess.run(command, env=os.environ | offline, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
