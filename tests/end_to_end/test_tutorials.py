"""The tutorials' blocks run against a real server and worker, and give the output shown."""

from dataclasses import replace

import pytest

from analytics.simulated_study import write_study
from collectors.client import Client
from repository.operations.demo import STUDIES
from tests.end_to_end.tutorial_reader import TutorialReader, missing_lines
from tests.test_manual import DOCS

MAX_PARTICIPANTS = 12  # measuring the survey's 120 would take longer than all the rest


@pytest.fixture(scope="module")
def demo_tokens(server, tmp_path_factory):
    """Give the shared server the demo's studies and roles."""
    tiers = {"contributor": "verified", "member": "member", "verified": "verified"}
    tokens = {
        role: server.add_user(f"tutorial-{role}", "--tier", tier) for role, tier in tiers.items()
    }
    with Client(server.url, tokens["contributor"]) as client:
        for seed, study in enumerate(STUDIES):
            smaller = replace(study, participants=min(study.participants, MAX_PARTICIPANTS))
            client.upload(write_study(tmp_path_factory.mktemp("demo"), smaller, seed), publish=True)
    return tokens


@pytest.fixture
def read(server, demo_tokens, tmp_path):
    return lambda page: TutorialReader(page, server.url, demo_tokens, tmp_path)


@pytest.mark.slow
def test_share_a_study(read):
    with read("share-a-study.md") as reader:
        reader.follow()
    walk = reader.names["walk"]
    assert walk.attributes["participant"] not in ("", "P01", "P02")
    assert walk.start_ns == 0
    assert walk.duration_s == pytest.approx(5, abs=1)


@pytest.mark.slow
def test_train_across_studies(read):
    with read("train-across-studies.md") as reader:
        reader.follow()
    recordings, w = reader.names["recordings"], reader.names["w"]
    assert {round(each.stream("acc").rate_hz) for each in recordings} == {50, 100}
    assert w.X[:, w.channels.index("acc.z")].mean() == pytest.approx(9.8, abs=0.3)
    assert (len(reader.names["new_people"]), len(reader.names["new_study"])) == (4, 2)
    report = reader.names["report"]
    assert report.scores["balanced_accuracy"] > 0.9
    assert report.reference_scores["balanced_accuracy"] > 0.9
    assert all(
        study in (reader.folder / "report.html").read_text("utf-8") for study in set(w.study)
    )
    assert (reader.folder / "walk.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:At this ε the noise")  # the survey is smaller here
def test_use_a_closed_study(read):
    with read("use-a-closed-study.md") as reader:
        reader.follow(until="Bring your own measure")
        answer = reader.names["answer"]
        assert not answer.exact
        assert answer.interval[0] <= answer.value <= answer.interval[1]
        assert not (reader.folder / "survey").exists()

        reader.follow(until="Once it is approved")
        with Client(reader.url, reader.tokens["contributor"]) as client:  # the step in the browser
            ask, slug = client.connection.json, reader.slug("simulated-commutes")
            (proposal,) = ask("GET", f"studies/{slug}/proposals/")
            ask("POST", f"proposals/{proposal['id']}/answer/", {"outcome": "approved"})
        reader.follow()
    assert len(list((reader.folder / "commutes").glob("*.h5"))) == 20


def test_each_tutorial_has_a_test():
    pages = {page.stem for page in (DOCS / "tutorials").glob("*.md")} - {"README"}
    assert {f"test_{page.replace('-', '_')}" for page in pages} <= set(globals())


def test_output_that_differs_from_what_is_shown_is_noticed():
    output = "2 episodes\nSpent ε 1.\n"
    assert missing_lines("… episodes\nSpent ε 1.\n", output) == []
    assert missing_lines("3 episodes\nSpent\n", output) == ["3 episodes", "Spent"]
    assert missing_lines("Spent ε 1.\n2 episodes\n", output) == ["2 episodes"]
