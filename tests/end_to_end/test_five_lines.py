"""The README's five lines take three real studies from a server to a cross-validated score."""

import ast

import numpy as np
import pytest

from collectors.client import Client
from tests.test_manual import examples

STUDIES = ("glasses-activity", "esense-activity", "more/hearing-aid-gait")
LINES = examples("../README.md", "python")[0]


def test_they_are_five_after_the_imports():
    statements = [each for each in ast.parse(LINES).body if not isinstance(each, ast.ImportFrom)]
    assert [each.end_lineno - each.lineno for each in statements] == [0] * 5


@pytest.mark.slow
@pytest.mark.usefixtures("earshare")  # hides the developer's own login
def test_a_member_scores_three_real_studies(real_data, server, monkeypatch):
    # A contributor of its own, since the terms of other tests' uploads would follow these people.
    with Client(server.url, server.add_user("three-studies")) as client:
        slugs = [client.upload(real_data / name, publish=True).study for name in STUDIES]
    monkeypatch.setenv("EARSHARE_URL", server.url)
    monkeypatch.setenv("EARSHARE_TOKEN", server.add_user("five-lines", "--tier", "member"))
    lines, names = LINES, {}
    for number, slug in enumerate(slugs, 1):
        lines = lines.replace(f"SLUG-{number}", slug)
    exec(lines, names)

    with names["recordings"] as recordings:
        assert recordings.levels["motion"] == "reduced"
        spans = [span for recording in recordings for span in recording.spans]
    assert {span.label for span in spans if span.common == "walking"} == {"Walking", "walking"}
    w, scores = names["w"], names["scores"]
    assert w.classes == ("still", "walking")
    assert set(w.study[w.y == "walking"]) == set(slugs)
    assert len(set(w.groups)) == 15
    chance = np.bincount(w.targets).max() / len(w)
    print(f"{len(w)} windows, folds {scores.round(3)}, commonest class {chance:.3f}")
    assert len(scores) == 5
    assert chance < 0.55
    assert scores.mean() > 0.8
