"""A program written against any release keeps working: its names, arguments, flags and routes."""

import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from analytics.sandbox import script_job
from earshare import find_pipeline, read_file
from ingest.moved_names import MOVED_MODULES, MOVED_NAMES
from tests.releases import interface
from tests.samples import walk_csv

RELEASES = {
    path.name.removesuffix(".interface.json"): json.loads(path.read_text("utf-8"))
    for path in sorted(Path(__file__).parent.glob("*.interface.json"))
}
# Their rows became fingerprints. test_upgrade.py checks that what they blocked stays blocked.
MIGRATED_AWAY = {"uploads.barredfile", "queries.recordingmark"}
every_release = pytest.mark.parametrize("release", RELEASES)

# As the manual of 0.1.0 taught it, with some of the names that have changed since.
PROGRAM = """
from analytics.pipelines.head.movements import find_turns
from analytics.pipelines.head.pose import poses_of
from analytics.pipelines.registry import find_pipeline
from analytics.pipelines.steps import bounce
from analytics.simulation import *
from collectors.client import *
from collectors.recorder.sitting import *
from ingest.formats.registry import read_file
from ingest.problems import InputError
from ingest.recording import Kind
from ingest.physics import GRAVITY
import analytics.pipelines.signals
import importlib

before = analytics.pipelines.signals.require
assert importlib.reload(analytics.pipelines.signals).require is not before

walk = read_file("walk.csv").recording
assert Simulated and Offer and Uploaded and Sitting
assert analytics.pipelines.signals.require(walk, Kind.ACC, 10) is walk.stream("acc")
try:
    find_pipeline("none")
except InputError:
    measures = find_pipeline("steps").analyze(walk).measures
    print(round(measures["cadence_spm"], -1), bounce.LOWEST_RATE_HZ)
"""


def breaks(released, now, place=""):
    """What a program could miss. Additions are none, unless a call must now give them."""
    if place.endswith(interface.REQUIRED):
        yield from (f"{place}: {each} is now required" for each in now if each not in released)
    elif isinstance(released, dict) and isinstance(now, dict):
        for key, value in released.items():
            if key in now:
                yield from breaks(value, now[key], f"{place} {key}")
            else:
                yield f"{place}: {key} is gone"
    elif isinstance(released, list) and isinstance(now, list):
        yield from (f"{place}: {each} is gone" for each in released if each not in now)
    elif released != now:
        yield f"{place}: was {released}, and is {now}"


@every_release
def test_every_public_name_takes_the_same_arguments(release):
    released = RELEASES[release]["names"]
    if not importlib.util.find_spec("torch"):
        released = {name: own for name, own in released.items() if "learning.networks" not in name}
    now = {}
    for path, names in released.items():
        module = importlib.import_module(path)
        now[path] = {n: interface.describe(getattr(module, n)) for n in names if hasattr(module, n)}
    assert list(breaks(released, now)) == []


@every_release
@pytest.mark.parametrize("section", interface.SECTIONS)
def test_every_flag_route_table_and_setting_is_still_there(release, section):
    released = RELEASES[release][section]
    if section == "tables":
        released = {name: table for name, table in released.items() if name not in MIGRATED_AWAY}
    assert list(breaks(released, interface.SECTIONS[section]())) == []


@every_release
def test_every_command_runs_and_lists_its_flags(release, earshare):
    for command, flags in RELEASES[release]["commands"].items():
        ran = earshare(command, "--help")
        assert ran.status == 0
        assert [flag for flag in flags if flag.startswith("-") and flag not in ran.out] == []


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda a, c=1: 0, "b is gone"),
        (lambda b=1, a=0: 0, "was 0, and is 1=0"),
        (lambda a, b=2: 0, "was 1=1, and is 1=2"),
        (lambda a, b=1, *, c: 0, "c is now required"),
    ],
)
def test_a_break_would_be_found(changed, fault):
    released = interface.describe(lambda a, b=1: 0)
    assert fault in "\n".join(breaks(released, interface.describe(changed)))
    assert not list(breaks(released, interface.describe(lambda a, b=1, c=2: 0)))


def test_a_program_with_old_names_runs_without_a_warning(tmp_path):
    (tmp_path / "walk.csv").write_text(walk_csv(110))
    command = [sys.executable, "-W", "error", "-c", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "110.0 10.0\n")


def test_an_old_name_is_the_same_object_so_pickles_load():
    from analytics.simulation.walking import SimulatedWalk
    from collectors.recorder.session import RecordingSession

    assert pickle.loads(b"canalytics.simulation.walking\nSimulated\n.") is SimulatedWalk
    assert pickle.loads(b"ccollectors.recorder.sitting\nSitting\n.") is RecordingSession


def test_setting_a_constant_by_its_old_name_has_effect(tmp_path):
    (tmp_path / "walk.csv").write_text(walk_csv(110))
    walk, steps = read_file(tmp_path / "walk.csv").recording, find_pipeline("steps")
    with mock.patch("analytics.pipelines.steps.bounce.SMALLEST_BOUNCE", 1000.0):
        assert steps.analyze(walk, "bounce").measures["steps"] == 0
    assert steps.analyze(walk, "bounce").measures["steps"] > 10


def test_a_submitted_script_can_use_old_names_and_the_one_package():
    if not script_job.sandbox.confined:
        pytest.skip("this system has no Landlock or no libseccomp")
    script = """
import analytics.pipelines.steps.bouts
from analytics.pipelines.head.pose import poses_of
from analytics.pipelines.steps.bounce import LOWEST_RATE_HZ
from earshare import estimate_poses, find_pipeline

def measure(recordings):
    assert poses_of is estimate_poses and analytics.pipelines.steps.bouts.trimmed
    return [LOWEST_RATE_HZ, len(find_pipeline("steps").name)]
"""
    trial = script_job.trial_run(script, [], 2, 20.0)
    assert (trial.problem, trial.value) == ("", [10.0, 5.0])


def test_no_old_path_or_name_is_in_use_again():
    for old, new in MOVED_MODULES.items():
        assert not (interface.ROOT / f"{old.replace('.', '/')}.py").exists()
        assert (interface.ROOT / f"{new.replace('.', '/')}.py").exists()
    for module, renamed in MOVED_NAMES.items():
        source = interface.ROOT / f"{module.replace('.', '/')}.py"
        assert not set(renamed) & interface.defined_in(source), module
