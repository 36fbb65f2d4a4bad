import gc
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from repository.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EARSHARE_TEST_EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# The longest files start first, so that no worker is left alone with one at the end.
LONGEST_FIRST = ("end_to_end", "releases", "repository", "analytics", "collectors", "policies")


def pytest_collection_modifyitems(items):
    def rank(item):
        folder = item.path.relative_to(Path(__file__).parent).parts[0]
        return (*LONGEST_FIRST, folder).index(folder)

    items.sort(key=rank)


def pytest_collection_finish():
    """Spare the garbage collector from walking the imported libraries again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


def left_out_as_slow(item):
    return item.get_closest_marker("slow") and not os.environ.get("EARSHARE_SLOW_TESTS")


def pytest_runtest_setup(item):
    if left_out_as_slow(item):
        pytest.skip("slow: set EARSHARE_SLOW_TESTS=1 to include it")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Under CI a skip fails, so that missing data or a missing tool cannot pass unseen."""
    report = yield
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if skipped and os.environ.get("CI") and not left_out_as_slow(item):
        report.outcome, report.longrepr = "failed", f"CI may not skip. {report.longrepr[2]}"
    return report


@pytest.fixture
def confined():
    from analytics.sandbox.script_job import sandbox

    if not sandbox.confined:
        pytest.skip("this system has no Landlock or no libseccomp")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("EARSHARE_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set EARSHARE_TEST_DATA to their folder")
    assert Path(folder, "files/expected.json").is_file(), f"{folder} is not the test data"
    return Path(folder).resolve()


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def earshare(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.delenv("EARSHARE_URL", raising=False)
    monkeypatch.delenv("EARSHARE_TOKEN", raising=False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["earshare", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        return Ran(stopped.value.code, *capsys.readouterr())

    return run
