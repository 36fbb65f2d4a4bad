"""Short sequences around a restore, which a random search reaches too seldom."""

import pytest

from tests.repository.consent_machine.model import Folder
from tests.repository.consent_machine.scenario import BrokenPromise, Scenario
from tests.repository.consent_machine.server import skip_waiting_and_measuring

pytestmark = pytest.mark.slow

FOLDER = Folder({0: (0,)}, epsilon=4)


def known_gap(reason):
    return pytest.mark.xfail(reason=reason, raises=BrokenPromise, strict=True)


@pytest.fixture
def scenario(threads_db, monkeypatch, tmp_path):
    skip_waiting_and_measuring(monkeypatch)
    return Scenario(tmp_path / "backup")


def test_a_lost_versions_rules_hold_when_it_is_published_again(scenario):
    first = scenario.upload(FOLDER, "first")
    scenario.back_up()
    scenario.set_rules(scenario.add_version(first, FOLDER), "aggregate")
    scenario.restore()
    scenario.add_version(first, FOLDER)
    scenario.check_out(first, "verified")


@known_gap("The register names a receipt's participants, and has no fingerprints of them.")
def test_a_receipt_outlasts_the_only_study_that_had_the_person(scenario):
    scenario.back_up()
    scenario.check_out(scenario.upload(FOLDER, "first"), "verified")
    scenario.restore()
    scenario.upload(FOLDER, "first")


@known_gap("A lost study's charges are owed by its folder, and not by its people.")
def test_a_charge_outlasts_the_only_study_that_had_the_person(scenario):
    scenario.back_up()
    scenario.ask(scenario.upload(FOLDER, "first"), "member", 3, True)
    scenario.restore()
    scenario.ask(scenario.upload(FOLDER, "second"), "member", 3, True)


@known_gap("A lost version's signed text replaces the first version's, even if that is stricter.")
def test_the_stricter_of_two_signed_texts_outlasts_a_restore(scenario):
    first = scenario.upload(FOLDER, "first")
    scenario.back_up()
    scenario.sign(scenario.add_version(first, FOLDER))
    scenario.set_budget(first, 2)
    scenario.sign(first)
    scenario.restore()
    scenario.set_budget(first, 4)
    scenario.ask(first, "member", 3, True)
