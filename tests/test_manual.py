"""The manual's examples run."""

import re
from pathlib import Path

from analytics.simulated_participant import simulate_participant
from ingest.kinds import Kind
from ingest.study.manifest import parse_manifest
from policies.rules import parse_rules
from policies.study_policy import parse_study_policy
from tests.samples import resting, table

DOCS = Path(__file__).parents[1] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_python_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = table("time,ax,ay,az", [row / 50 for row in range(200)], *resting(200, gravity=1))
    Path("walk.csv").write_text(rows)
    with_h5py, with_earshare = examples("recordings.md", "python")
    exec(with_earshare, {})
    assert "50.0 {'steps': 0, 'cadence_spm': None}" in capsys.readouterr().out
    Path("walk.h5").rename("episode.h5")
    names = {}
    exec(with_h5py, names)
    assert (names["acc"].shape, names["time_s"].shape) == ((200, 3), (200,))


def test_the_example_script_measures_a_simulated_participant():
    names = {}
    exec(examples("queries.md", "python")[0], names)
    assert 0.3 < names["measure"](list(simulate_participant([Kind.ACC], 0))) < 5
    assert len(parse_study_policy(examples("queries.md", "toml")[0]).attributes) == 2


def test_the_toml_examples():
    assert parse_manifest(examples("studies.md", "toml")[0]).consent == "share"
    own, platform = examples("policies.md", "toml")
    assert parse_rules(platform, "policies.md")[0].id == "motion-lab"
    assert len(parse_study_policy(own).rules) == 2
