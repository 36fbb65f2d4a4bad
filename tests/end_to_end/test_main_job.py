"""Upload, checkout and query through the command line, a real server and a real worker."""

import json
import re
import shutil
import stat
import struct

import h5py
import httpx
import numpy as np
import pytest

from analytics.simulated_study import SimulatedStudy, write_study
from tests.samples import HEADER, manifest, resting, table, write_folder

QUESTION = ("--measure", "steps.cadence_spm", "--stat", "mean", "--epsilon")


@pytest.fixture(scope="module")
def glasses(real_data, server, tokens):
    uploaded = server.json(
        tokens["contributor"], "upload", real_data / "glasses-activity", "--publish"
    )
    assert (uploaded["participants"], uploaded["episodes"]) == (8, 32)
    return uploaded["study"]


def check_out(server, token, slug, folder):
    result = server.json(token, "checkout", slug, "-o", folder, "--accept-terms")
    assert result["episodes"] == len(list(folder.glob("*.h5")))
    return result


def all_text(file):
    texts = [str(dict(file.attrs))]
    file.visititems(lambda name, item: texts.append(f"{name} {dict(item.attrs)}"))
    return " ".join(texts)


@pytest.mark.slow
def test_each_tier_gets_its_own_form_of_real_recordings(server, tokens, glasses, tmp_path):
    pseudonyms = {}
    for name, level, rate_hz in [("member", "reduced", 50), ("verified", "full", 100)]:
        result = check_out(server, tokens[name], glasses, tmp_path / name)
        assert result == {"levels": {"motion": level}, "episodes": 32}
        pseudonyms[name] = set()
        for path in (tmp_path / name).glob("*.h5"):
            with h5py.File(path) as file:
                pseudonyms[name].add(file["about"].attrs["participant"])
                for stream in file["streams"].values():
                    assert 1 / np.median(np.diff(stream["time_s"])) == pytest.approx(rate_hz)
                    assert 0 <= stream["time_s"][0] < stream["time_s"][-1] < 200
                acc = file["streams/acc"]
                assert acc.attrs["unit"] == "m/s^2"
                assert np.linalg.norm(acc["samples"], axis=1).mean() == pytest.approx(9.8, rel=0.2)
                said = path.name + all_text(file)
                assert not re.search(r"P0\d|accelerometer|\.csv|2019-|start_ns|\b15[67]\d{7}", said)
    assert len(pseudonyms["member"]) == len(pseudonyms["verified"]) == 8
    assert not pseudonyms["member"] & pseudonyms["verified"]
    analysis = server.json(None, "analyze", "steps", path)
    assert set(analysis["measures"]) == {"steps", "cadence_spm"}


@pytest.mark.slow
def test_without_a_token_there_is_only_the_catalogue(server, glasses, tmp_path):
    assert glasses in [study["slug"] for study in server.json(None, "studies")]
    assert server.run(None, "checkout", glasses, "-o", tmp_path, "--accept-terms").status == 3
    assert server.run(None, "query", glasses, *QUESTION, 1).status == 3
    assert httpx.get(f"{server.url}/api/v1/studies/{glasses}/report/").status_code == 401
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("source", [pytest.param("real", marks=pytest.mark.slow), "simulated"])
def test_an_aggregate_study_gives_only_private_answers(source, request, server, tokens, tmp_path):
    folder = tmp_path / "study"
    if source == "real":
        original = request.getfixturevalue("real_data") / "esense-activity"
        shutil.copytree(original, folder, copy_function=shutil.copyfile)
        text = (original / "study.toml").read_text().replace('"share"', '"aggregate"')
        (folder / "study.toml").write_text(text)
    else:
        write_study(folder, SimulatedStudy("Simulated walks", consent="aggregate"), seed=0)
    uploaded = server.json(tokens["contributor"], "upload", folder, "--publish")
    assert (uploaded["participants"], uploaded["episodes"]) == {
        "real": (6, 42),
        "simulated": (3, 3),
    }[source]
    slug, token = uploaded["study"], tokens["verified"]

    refused = server.run(
        token, "checkout", slug, "-o", tmp_path / "out", "--accept-terms", "--json"
    )
    assert (refused.status, refused.out, (tmp_path / "out").exists()) == (3, "", False)
    assert "consent for aggregate results only" in refused.err

    answer = server.json(token, "query", slug, *QUESTION, 1)
    assert 60 <= answer["interval"][0] <= answer["value"] <= answer["interval"][1] <= 220
    assert answer["interval"][0] < answer["interval"][1]
    assert (answer["epsilon"], answer["remaining_epsilon"]) == (1, 2)
    assert server.json(token, "query", slug, *QUESTION, 1) == answer
    over = server.run(token, "query", slug, *QUESTION, 11)
    assert over.status == 3
    assert "has 2 left" in over.err


def test_nothing_can_be_read_from_the_disk_without_the_master_key(server, tokens, tmp_path):
    x, y, z = resting(2000)
    x[::2] = 5.88612345
    rows = table(f"{HEADER},MARKcolumn", np.arange(2000) / 100, x, y, z, ["MARKcell"] * 2000)
    files = {
        "study.toml": manifest("{participant}/{label}_MARKfile.csv"),
        "MARKname/MARKlabel_MARKfile.csv": rows,
        "MARKname/MARKbroken_MARKfile.csv": rows + "MARKfault,1\n",
        "participants.csv": "participant,MARKattribute\nMARKname,MARKvalue\n",
    }
    folder = write_folder(tmp_path / "study", files)
    assert server.run(tokens["contributor"], "upload", folder).status == 2
    (folder / "MARKname/MARKbroken_MARKfile.csv").unlink()
    slug = server.json(tokens["contributor"], "upload", folder, "--prune", "--publish")["study"]
    check_out(server, tokens["verified"], slug, tmp_path / "out")
    server.json(tokens["verified"], "query", slug, *QUESTION, 1)

    sample = struct.pack("<3f", x[0], y[0], z[0])
    assert sample in next((tmp_path / "out").glob("*.h5")).read_bytes()
    key = (server.data_dir / "secrets/master.key").read_text().strip()
    texts = {*re.findall(r"MARK[a-z]+", str(files)), "5.88612345", key, *tokens.values()}
    secrets = [sample, bytes.fromhex(key), *map(str.encode, texts)]
    stored = server.files_on_disk()
    del stored[server.data_dir / "secrets/master.key"]
    assert sum("vault" in path.parts for path in stored) >= 4
    for path, content in stored.items():
        assert [secret for secret in secrets if secret in path.name.encode() + content] == [], path
        assert not content.startswith((b"\x89HDF", b"\x28\xb5\x2f\xfd"))  # or zstd
    for secret in (server.data_dir / "secrets").iterdir():
        assert stat.S_IMODE(secret.stat().st_mode) == 0o600


def test_the_schema_describes_the_api(server):
    schema = httpx.get(f"{server.url}/api/v1/schema/", params={"format": "json"}).json()
    assert {"/api/v1/queries/", "/api/v1/checkouts/", "/api/v1/studies/"} <= set(schema["paths"])


def test_login_saves_a_token_that_goes_only_to_its_server(
    server, tokens, earshare, monkeypatch, tmp_path
):
    monkeypatch.setattr("sys.stdin", (write_folder(tmp_path, {"t": tokens["member"]}) / "t").open())
    assert earshare("login", server.url).status == 0
    saved = tmp_path / "config/earshare/credentials.json"
    assert stat.S_IMODE(saved.stat().st_mode) == 0o600
    assert json.loads(saved.read_text())["token"] == tokens["member"]
    assert earshare("checkout", "absent", "--dry-run").status == 2
    monkeypatch.setenv("EARSHARE_URL", server.url.replace("127.0.0.1", "localhost"))
    assert earshare("checkout", "absent", "--dry-run").status == 3
