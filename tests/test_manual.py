"""The manual's examples run, and its links and paths lead somewhere."""

import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import earshare
from analytics.simulated_participant import simulate_participant
from analytics.simulation.activities import simulate_activities
from analytics.simulation.head import simulate_head
from ingest.stream_kinds import Kind
from ingest.study.manifest import parse_manifest
from policies.rules import parse_rules
from policies.study_policy import parse_study_policy
from tests.samples import resting, table

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
SOURCE_FOLDERS = (
    r"\.ci|analytics|benchmarks|collectors|deploy|docs|earshare|ingest|policies|repository|tests"
)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    """Return the anchors that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_relative_links_and_their_anchors_exist(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@each_page
def test_the_source_paths_that_a_page_names_exist(page):
    paths = re.findall(rf"`((?:{SOURCE_FOLDERS})/[\w./@-]*)`", prose(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_links_to_every_page():
    readme = prose(ROOT / "README.md")
    assert [page.name for page in DOCS.glob("*.md") if f"(docs/{page.name})" not in readme] == []


def test_the_list_of_exports_is_complete():
    section = prose(DOCS / "python.md").split("## What `earshare` exports")[1].split("\n## ")[0]
    assert set(re.findall(r"`(\w+)`", section)) - {"earshare"} == set(earshare.__all__)


def test_every_export_has_a_docstring_for_the_reference():
    def has_docstring(name):  # from the source, since a dataclass makes one up
        return ast.get_docstring(ast.parse(inspect.getsource(getattr(earshare, name))).body[0])

    assert [name for name in earshare.__all__ if not has_docstring(name)] == []


def test_the_python_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = table("time,ax,ay,az", [row / 50 for row in range(200)], *resting(200, gravity=1))
    Path("walk.csv").write_text(rows)
    with_h5py, with_earshare = examples("recordings.md", "python")
    exec(with_earshare, {})
    assert "50.0 {'steps': 0, 'cadence_spm': None}" in capsys.readouterr().out
    exec(examples("../README.md", "python")[1], {})
    assert "'steps': 0" in capsys.readouterr().out
    Path("walk.h5").rename("episode.h5")
    names = {}
    exec(with_h5py, names)
    assert (names["acc"].shape, names["time_s"].shape) == ((200, 3), (200,))


def test_the_head_example_finds_a_simulated_turn():
    names = {"recording": simulate_head(np.random.default_rng(0), 20, turns=[(12, 60)])}
    exec(examples("pipelines/head.md", "python")[0], names)
    (turn,) = earshare.find_turns(names["pose"])
    assert turn.degrees == pytest.approx(60, abs=5)


def test_the_activity_example_personalizes_a_model():
    rng, plan = np.random.default_rng(0), [("walking", 10), ("chewing", 10)]
    wearer, *others = (simulate_activities(rng, plan, audio_rate_hz=1000) for _ in range(3))
    names = {"others": others, "wearers_recording": wearer}
    exec(examples("pipelines/activity.md", "python")[0], names)
    found = names["activity"].analyze(wearer, model=names["personal"])
    assert {event.label for event in found.events} == {"walking", "chewing"}


def test_the_example_script_measures_a_simulated_participant():
    names = {}
    exec(examples("queries.md", "python")[0], names)
    assert 0.3 < names["measure"](list(simulate_participant([Kind.ACC], 0))) < 5
    assert len(parse_study_policy(examples("queries.md", "toml")[0]).attributes) == 2


def test_the_toml_examples():
    assert parse_manifest(examples("studies.md", "toml")[0]).consent == "share"
    own, platform = examples("policies.md", "toml")
    assert parse_rules(platform, "policies.md")[0].id == "motion-lab"
    assert len(parse_study_policy(own).rules) == 3
