"""Short sequences around a restore, which a random search reaches too seldom."""

import pytest

from repository.studies.models import Participant
from tests.repository.consent_machine.model import Folder
from tests.repository.consent_machine.scenario import Scenario
from tests.repository.consent_machine.server import skip_waiting_and_measuring

pytestmark = pytest.mark.slow

FOLDER = Folder({0: (0,)}, epsilon=4)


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


def test_a_receipt_outlasts_the_only_study_that_had_the_person(scenario):
    scenario.back_up()
    scenario.check_out(scenario.upload(FOLDER, "first"), "verified")
    scenario.restore()
    scenario.upload(FOLDER, "first")


def test_a_charge_outlasts_the_only_study_that_had_the_person(scenario):
    scenario.back_up()
    scenario.ask(scenario.upload(FOLDER, "first"), "member", 3, True)
    scenario.restore()
    scenario.ask(scenario.upload(FOLDER, "second"), "member", 3, True)


def test_the_stricter_of_two_signed_texts_outlasts_a_restore(scenario):
    first = scenario.upload(FOLDER, "first")
    scenario.back_up()
    scenario.sign(scenario.add_version(first, FOLDER))
    scenario.set_budget(first, 2)
    scenario.sign(first)
    scenario.restore()
    scenario.set_budget(first, 4)
    scenario.ask(first, "member", 3, True)


def test_a_lost_charge_counts_once_when_the_same_folder_comes_again(scenario):
    scenario.back_up()
    scenario.ask(scenario.upload(FOLDER, "first"), "member", 3, True)
    scenario.restore()
    scenario.back_up()
    scenario.restore()
    scenario.upload(FOLDER, "first")
    assert [each.spent_micro for each in Participant.objects.all()] == [3_000_000]
