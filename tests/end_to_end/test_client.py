"""The Python client and `earshare login`, against a real server and worker."""

import asyncio
import dataclasses
import hashlib
import io
import json
import os
import stat
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

from analytics.simulated_study import write_walks
from collectors.checkouts import Selection, save_checkout
from collectors.client import Client, DraftProblems, InputError, Recording, Refused, Rejected
from collectors.credentials import Credentials, credentials_file, load_credentials, save_credentials
from tests.test_manual import examples

SCRIPT = "def measure(recordings):\n    print('hello')\n    return recordings[0].duration_s\n"
# The fixture hides the developer's own login.
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("earshare")]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def name_of(client):
    with client:
        return client.connection.json("GET", "me/")["username"]


@pytest.fixture(scope="module")
def clients(server, tokens):
    opened = {name: Client(server.url, token) for name, token in tokens.items()}
    yield opened
    for client in opened.values():
        client.close()


@pytest.fixture(scope="module")
def slug(clients, tmp_path_factory):
    folder = write_walks(
        tmp_path_factory.mktemp("walks"), 5, 31, title="Notebook strolls", duration_s=10
    )
    return clients["contributor"].upload(folder, publish=True).study


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def login(earshare, monkeypatch):
    def run(token, *arguments):
        monkeypatch.setattr(sys, "stdin", io.StringIO(token))
        return earshare("login", *arguments)

    return run


def test_the_catalogue_needs_no_token(server, slug):
    with Client(server.url) as visitor:
        (study,) = visitor.search("notebook strolls")
        assert study == visitor.study(slug)
        assert (study.participants, study.sensors) == (5, ("acc", "gyro"))
        assert study.published_at.tzinfo
        with pytest.raises(dataclasses.FrozenInstanceError):
            study.title = ""
        for absent in ("absent", "", f"{slug}/audit"):
            with pytest.raises(Rejected):
                visitor.study(absent)
        with pytest.raises(Refused, match="earshare login"):
            visitor.preview(slug)
        with pytest.raises(TypeError, match="slug"):
            visitor.preview(study)


def test_a_checkout_gives_recordings_inside_an_event_loop(clients, slug, scratch):
    async def cell():
        return clients["member"].checkout(slug, accept_terms=True)

    with asyncio.run(cell()) as recordings:
        assert (len(recordings), recordings.levels["motion"]) == (5, "reduced")
        assert recordings.terms == clients["member"].preview([slug]).terms != ()
        assert (recordings.folder.parent, mode(recordings.folder)) == (scratch, 0o700)
        assert recordings.participants == {}
        last = recordings[-1]
    assert isinstance(last, Recording)
    assert last.stream("acc").values.shape == (500, 3)
    assert list(scratch.iterdir()) == []
    with pytest.raises(ValueError, match="was closed"):
        recordings[0]


def test_terms_are_shown_and_never_accepted_unasked(clients, slug, tmp_path):
    with pytest.raises(Refused, match=r"(?s)accept_terms=True.*will not pass the recordings on"):
        clients["member"].checkout(slug, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_temporary_files_last_as_long_as_something_needs_them(server, tokens, slug, scratch):
    with Client(server.url, tokens["member"]) as client:
        some = client.checkout(slug, accept_terms=True)[1:3]
    some.paths[1].unlink()  # the first step must not read it
    reading = iter(some)
    del some
    assert next(reading).duration_s == pytest.approx(10, abs=0.1)
    del reading
    assert list(scratch.iterdir()) == []


def test_an_interrupted_checkout_leaves_no_temporary_files(clients, slug, scratch):
    def interrupt(stage, *_):
        if stage == "Downloading":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:
        clients["member"].checkout(slug, accept_terms=True, progress=interrupt)
    assert kept.traceback
    assert list(scratch.iterdir()) == []


def test_a_folder_is_kept_and_what_an_earlier_checkout_left_is_named(clients, slug, tmp_path):
    owner, folder = clients["contributor"], tmp_path / "out"
    with owner.checkout(slug, str(folder), accept_terms=True) as everyone:
        ages = [int(everyone.participants[r.attributes["participant"]]["age"]) for r in everyone]
    assert everyone[0].streams
    with pytest.warns(UserWarning, match="earlier checkout"):
        oldest = owner.checkout(slug, folder, accept_terms=True, where=f"age>={max(ages)}")
    assert len(oldest) == ages.count(max(ages)) < 5
    assert owner.preview(whole_catalogue=True, labels="walking", data_types="motion").episodes >= 5


def test_problems_raise_and_name_the_draft_that_a_second_upload_mends(clients, tmp_path):
    owner, folder = (
        clients["contributor"],
        write_walks(tmp_path / "study", 2, 32, title="Faulty", duration_s=10),
    )
    good = (file := folder / "P001/walking.csv").read_text()
    file.write_text(good.replace("\n", "\n1,2\n", 3))
    with pytest.raises(DraftProblems, match=r"P001/walking\.csv") as raised:
        owner.upload(folder, publish=True)
    draft = raised.value.uploaded.study
    assert f"The draft is {draft}" in str(raised.value)
    assert owner.study(draft).published_at is None
    file.write_text(good)
    done = owner.upload(str(folder), publish=True)
    assert (done.study, done.published, done.episodes) == (draft, True, 2)


@pytest.mark.filterwarnings("ignore:.*(noise will hide|You have only)")
def test_questions(clients, tmp_path):
    folder = write_walks(
        tmp_path / "study", 4, 33, title="Asked", duration_s=10, consent="aggregate"
    )
    slug = clients["contributor"].upload(folder, publish=True).study
    ask, cadence = clients["member"].query, "steps.cadence_spm"
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(UserWarning, match="noise"):
            ask(slug, cadence, epsilon=0.1)
    with pytest.raises(Rejected):
        ask(slug, cadence, epsilon=0)
    mean = ask(slug, cadence, epsilon=0.5, bounds=np.array([60, 180]), label="walking")
    assert (60 <= mean.value <= 180, mean.exact, mean.remaining_epsilon) == (True, False, 2.5)
    groups = ask([slug], stat="count", epsilon="0.1", where="age>=30", group_by="sex")
    assert [figure.name for figure in groups.figures] == ["female", "male", "other"]
    assert len(ask(slug, cadence, "histogram", epsilon=0.1, bins=np.int64(4)).figures) == 4
    assert ask(slug, cadence, "quantile", epsilon=0.1, quantile=0.9).epsilon == 0.1
    assert ask(slug, cadence, error=60).epsilon == 2
    with pytest.raises(Refused):
        ask(slug, cadence, epsilon=1)


@pytest.mark.filterwarnings("ignore:.*noise will hide")
def test_scripts(clients, slug, tmp_path):
    runs = clients["member"].try_script(SCRIPT, slug, bounds=(0, 1))
    assert [(run.output, run.clamped) for run in runs] == [("hello\n", True)] * 3
    (script := tmp_path / "mine.py").write_text(SCRIPT)
    options = {"bounds": (0, 20), "epsilon": 1, "slot_s": 0.5, "private": True}
    answer = clients["member"].submit(script, slug, **options)
    assert (0 <= answer.value <= 20, answer.epsilon, answer.repeated) == (True, 1, False)
    again = clients["member"].submit(SCRIPT, slug, **options)
    assert (again.value, again.repeated) == (answer.value, True)


@pytest.mark.parametrize(
    ("script", "options", "message"),
    [
        (SCRIPT, {"epsilon": None}, "either epsilon"),
        (SCRIPT, {"error": 1}, "either epsilon"),
        (SCRIPT, {"bounds": (0, float("inf"))}, "bounds must be finite"),
        (SCRIPT, {"bounds": (0, 1, 2)}, "low, high"),
        (SCRIPT, {"quantile": float("nan")}, "quantile must be finite"),
        ("absent.py", {}, "absent.py: cannot be opened"),
        ("\n", {}, "empty"),
        (len, {}, "source or its file"),
    ],
)
def test_faulty_arguments_are_explained(clients, script, options, message):
    with pytest.raises((InputError, TypeError), match=message):
        clients["member"].submit(script, "any", **{"bounds": (0, 1), "epsilon": 1} | options)


def test_the_manuals_example(server, tokens, login, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_walks(Path("walks"), 2, 34, title="Walking in the manual", duration_s=10)
    assert login(tokens["contributor"], server.url).status == 0
    (example,) = examples("python.md", "python")
    exec(example, names := {})
    names["client"].close()
    assert capsys.readouterr().out.count("'cadence_spm': ") == 2
    assert (names["answer"].exact, 80 < names["answer"].value < 140) == (True, True)
    assert names["person"]["age"].isdecimal()


def test_a_token_goes_only_to_its_server_and_is_never_shown(server, tokens, monkeypatch):
    other = server.url.replace("127.0.0.1", "localhost")
    save_credentials(Credentials(server.url, tokens["member"]))
    with Client() as client:
        assert tokens["member"] not in repr([client, vars(client), load_credentials()])
    assert name_of(Client()) == name_of(Client(f"{server.url}/")) == "member"
    assert name_of(Client(token=tokens["verified"])) == "verified"
    monkeypatch.setenv("EARSHARE_URL", server.url)
    monkeypatch.setenv("EARSHARE_TOKEN", tokens["contributor"])
    assert name_of(Client()) == "contributor"
    for stranger in (Client(other), Client(server.url, "")):
        with pytest.raises(Refused):
            name_of(stranger)


def test_only_a_good_token_replaces_the_login(server, tokens, login):
    assert login(f"{tokens['member']}\n", f"{server.url}/").status == 0
    for token, status in (("", 2), (" \n", 2), ("wrong", 3), ("wröng", 2)):
        assert login(token).status == status
        assert load_credentials() == Credentials(server.url, tokens["member"])
    assert "as verified" in login(tokens["verified"]).err
    assert list(credentials_file().parent.iterdir()) == [credentials_file()]
    assert mode(credentials_file()) == 0o600


def test_a_failed_save_keeps_the_earlier_login(monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    path = save_credentials(earlier := Credentials("https://example.org", "earlier"))
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        save_credentials(Credentials("https://example.org", "later"))
    assert (load_credentials(), list(path.parent.iterdir())) == (earlier, [path])


def test_a_terminal_is_asked_for_the_server(server, tokens, earshare, monkeypatch):
    save_credentials(Credentials(server.url, "expired"))
    monkeypatch.setattr(sys, "stdin", typed := io.StringIO("\n"))
    typed.isatty = lambda: True
    monkeypatch.setattr("getpass.getpass", lambda _: tokens["member"])
    ran = earshare("login")
    assert (ran.status, f"Server [{server.url}]" in ran.err) == (0, True)
    assert tokens["member"] not in ran.out + ran.err
    assert load_credentials().token == tokens["member"]


def test_a_file_that_others_can_read_is_refused(server, tokens, earshare, login):
    (path := save_credentials(Credentials(server.url, tokens["member"]))).chmod(0o644)
    ran = earshare("studies")
    assert (ran.status, f"chmod 600 {path}" in ran.err) == (2, True)
    with pytest.raises(Rejected, match="open to other users"):
        Client()
    assert name_of(Client(server.url, tokens["verified"])) == "verified"
    assert (login(tokens["member"], server.url).status, mode(path)) == (0, 0o600)


@pytest.mark.parametrize("content", ["{", "[]", json.dumps({"url": 1, "token": None})])
def test_a_damaged_file_is_explained_and_can_be_forgotten(earshare, content):
    (path := save_credentials(Credentials("https://example.org", "token"))).write_text(content)
    with pytest.raises(Rejected, match="earshare login URL"):
        Client()
    assert (earshare("login", "--forget").status, path.exists()) == (0, False)
    assert "No login is saved" in earshare("login", "--forget").err


def test_a_users_own_readme_is_kept_and_an_earlier_checkouts_replaced(clients, slug, tmp_path):
    (tmp_path / "README.md").write_text("My project")
    connection, said = clients["member"].connection, []
    options = {"accept_terms": True, "announce": said.append, "warn": said.append}
    first = save_checkout(connection, [slug], tmp_path, Selection(format="parquet"), **options)
    second = save_checkout(connection, [slug], tmp_path, **options)
    assert [line.split()[-1] for line in said] == ["kB", "README.earshare.md."] * 2
    assert (tmp_path / "README.md").read_text() == "My project"
    assert ".parquet" not in (tmp_path / "index.csv").read_text()
    assert set(second.leftovers) == {path for path in first.paths if path.parent != tmp_path}
    for line in (tmp_path / "SHA256SUMS").read_text().splitlines():
        sha256, name = line.split("  ")
        assert hashlib.sha256((tmp_path / name).read_bytes()).hexdigest() == sha256
