"""Models scored through a real server, worker and sandbox, by command, Python and browser."""

import shutil
import warnings

import numpy as np
import pytest
from playwright.sync_api import expect
from sklearn.metrics import balanced_accuracy_score
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import earshare
from analytics.simulated_study import SimulatedStudy, write_study
from policies.privacy.joint import SCORE_BOUNDS
from repository.queries.aggregation import Row, private_numbers
from repository.queries.plan import Plan, Stat
from tests import onnx_models
from tests.end_to_end.browsing import click, look
from tests.end_to_end.server import Server

pytestmark = pytest.mark.slow
CLASSES = ["running", "stairs", "standing", "walking"]
DRAWS = 2000


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its own, since pooling takes in every study."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture(scope="module")
def tokens(server):
    return {name: server.add_user(name) for name in ("contributor", "member")}


def from_scikit_learn(train, path):
    from skl2onnx import to_onnx

    flat = train.X.reshape(len(train), -1)
    fitted = make_pipeline(StandardScaler(), MLPClassifier(32, max_iter=40, random_state=0))
    path.write_bytes(to_onnx(fitted.fit(flat, train.y), flat[:1]).SerializeToString())
    return lambda X: fitted.predict(X.reshape(len(X), -1))


def from_pytorch(train, path):
    torch = pytest.importorskip("torch")
    pytest.importorskip("onnxscript")
    torch.manual_seed(0)
    nn, X = torch.nn, torch.from_numpy(train.X)
    layers = [nn.BatchNorm1d(6), nn.Conv1d(6, 12, 9), nn.ReLU(), nn.AdaptiveAvgPool1d(1)]
    network = nn.Sequential(*layers, nn.Flatten(), nn.Linear(12, len(CLASSES)))
    steps, y = torch.optim.Adam(network.parameters(), 0.03), np.searchsorted(CLASSES, train.y)
    for _ in range(60):
        steps.zero_grad()
        nn.functional.cross_entropy(network(X), torch.from_numpy(y)).backward()
        steps.step()
    torch.onnx.export(network.eval(), (X[:1],), path, external_data=False, verbose=False)
    return lambda X: np.array(CLASSES)[network(torch.from_numpy(X)).argmax(1).numpy()]


@pytest.mark.no_cover
def test_exported_models_get_their_local_score_on_real_recordings(
    server, tokens, real_data, tmp_path
):
    folder = shutil.copytree(real_data / "glasses-activity", tmp_path / "glasses")
    manifest = (folder / "study.toml").read_text()
    closed = manifest.replace('consent = "share"', 'consent = "aggregate"\nepsilon = 1000')
    (folder / "study.toml").write_text(closed)
    slug = server.json(tokens["contributor"], "upload", folder, "--publish")["study"]
    server.json(tokens["contributor"], "budget", slug, "--allowance", 1000)
    windows = earshare.load(folder).windows(2, rate_hz=50, sensors=["acc", "gyro"], classes=CLASSES)
    people = sorted(set(windows.groups))
    options = {"window_s": 2, "rate_hz": 50, "sensors": "acc,gyro", "classes": ",".join(CLASSES)}
    flags = [
        "--window-s",
        2,
        "--rate",
        50,
        "--sensors",
        "acc,gyro",
        "--classes",
        options["classes"],
    ]

    for export in (from_scikit_learn, from_pytorch):
        with warnings.catch_warnings(action="ignore"):
            predict = export(windows[np.isin(windows.groups, people[:4])], tmp_path / "model.onnx")
            own = [windows[windows.groups == person] for person in people]
            scores = [balanced_accuracy_score(each.y, predict(each.X)) for each in own]
        # At this ε the noise is about 0.0003, so the server's scores are these.
        if export is from_scikit_learn:
            command = ["score", "model.onnx", slug, *flags, "--slot", 3, "--epsilon", 450]
            command[1] = tmp_path / "model.onnx"
            found = server.json(tokens["member"], *command)
            assert found.keys() == {
                "value",
                "interval",
                "too_noisy",
                "epsilon",
                "remaining_epsilon",
            }
            value = found["value"]
        else:
            client = earshare.Client(server.url, tokens["member"])
            with client, pytest.warns(UserWarning, match="not public"):
                answer = client.score(
                    tmp_path / "model.onnx", slug, epsilon=450, slot_s=3, **options
                )
            value = answer.value
        assert value == pytest.approx(np.mean(scores), abs=0.004)

        plan = Plan(Stat.MEAN, script="measure", bounds=(SCORE_BOUNDS,))
        rows = [Row(person, [score]) for person, score in zip(people, scores, strict=True)]
        for epsilon in (1, 3):
            _, low, high = np.array(
                [private_numbers(plan, rows, epsilon)[0] for _ in range(DRAWS)]
            ).T
            covered = np.mean((low <= np.mean(scores)) & (np.mean(scores) <= high))
            print(export.__name__, f"{np.mean(scores):.4f} {value:.4f}", epsilon, covered)
            assert covered >= 0.93


def test_a_summary_a_score_and_a_request_for_more_on_the_pages(server, tokens, visit, tmp_path):
    slugs = []
    for seed, people in ((21, 6), (22, 12)):
        study = SimulatedStudy(
            f"Walks {seed}", consent="aggregate", participants=people, duration_s=10
        )
        folder = write_study(tmp_path / str(seed), study, seed)
        slugs.append(server.json(tokens["contributor"], "upload", folder, "--publish")["study"])
    slug, owner, page = slugs[0], visit("contributor"), visit("member")
    server.json(tokens["contributor"], "budget", slug, "--epsilon", 100, "--allowance", 20)

    owner.goto(f"/studies/{slug}/summary/")
    owner.get_by_label("Share of the budget").fill("30")
    expect(owner.get_by_text("It costs ε 30 of the 100")).to_be_visible()
    look(owner, "summary-preview")
    click(owner, "Release the summary")
    expect(owner.get_by_role("heading", name="Summary")).to_be_visible()

    (tmp_path / "model.onnx").write_bytes(onnx_models.moving_or_not())
    page.goto(f"/studies/{slug}/")
    click(page, "Score a model")
    page.get_by_label("The model's file").set_input_files(tmp_path / "model.onnx")
    look(page, "model")
    click(page, "Continue")
    page.get_by_label("Classes").fill("standing,walking")
    for field, value in (("Window length", "4"), ("Rate", "50"), ("Sensors", "acc")):
        page.get_by_label(field).fill(value)
    expect(page.get_by_text("The model takes (windows, 3, 100)")).to_be_visible()
    page.get_by_label("Window length").fill("2")
    expect(page.get_by_text("18 participants would give")).to_be_visible()
    look(page, "score")
    page.get_by_label("Seconds for each").fill("1.5")
    page.get_by_label("Privacy cost").fill("20")
    click(page, "Try it on simulated data")
    expect(page.get_by_text("Participant 3:")).to_be_visible()
    page.get_by_role("button", name="Score", exact=True).click()
    page.get_by_label("The model's name").fill("Variance rule", timeout=120_000)
    look(page, "score-result")
    click(page, "Publish on the leaderboard")
    expect(page.get_by_role("row", name="Variance rule")).to_be_visible()
    look(page, "leaderboard")
    assert "Variance rule" in server.run(None, "leaderboard", slug).out
    assert "Age: mean" in server.run(None, "summary", slug).out

    click(page, "Ask a question")
    page.get_by_role("button", name="Ask", exact=True).click()
    look(page, "refusal")
    click(page, "Ask the contributor for more")
    page.get_by_label("What it is for").fill("To compare cadences.")
    look(page, "request")
    page.get_by_role("button", name="Ask the contributor").click()
    expect(page.get_by_text("has been asked")).to_be_visible()
    owner.goto("/dashboard/")
    click(owner, "member asks for more")
    look(owner, "requests")
    click(owner, "Raise their allowance")
    expect(owner.get_by_text("The request is granted")).to_be_visible()

    cadence = ("--measure", "steps.cadence_spm", "--label", "walking", "--epsilon", "0.000001")
    ran = server.run(tokens["member"], "query", slug, "--all", *cadence)
    assert "Pooling 18 participants" in ran.err
    assert "too noisy to tell (95% interval" in ran.out
    assert "Spent ε 0.000001." in ran.err
    page.goto(ran.err.split("Chart: ")[1].strip())
    look(page, "too-noisy")
