"""Random sequences of operations never give anyone more than each person agreed to.

For a longer search, set EARSHARE_MACHINE_EXAMPLES, and EARSHARE_MACHINE_SEED for other sequences.
"""

import os

import pytest

from tests.repository.consent_machine.machine import Tally, search
from tests.repository.consent_machine.server import skip_waiting_and_measuring

pytestmark = pytest.mark.slow

EXAMPLES = int(os.environ.get("EARSHARE_MACHINE_EXAMPLES", 5))
MUST_HAPPEN = {
    *("upload", "upload of held recordings", "upload from the same origin"),
    *("new version", "rename", "trim", "re-save", "person added", "person dropped"),
    *("narrow", "widen", "withdraw", "withdrawn person refused", "recipient notified"),
    *("change of rules", "budget raised", "signed text"),
    *("private answer", "query refused for its budget", "exact answer"),
    *("download", "checkout refused", "recording owed and given", "receipts shown"),
    *("backup", "restore", "restore that loses a version"),
}


def test_nobody_gets_more_than_each_person_agreed_to(threads_db, monkeypatch, tmp_path):
    skip_waiting_and_measuring(monkeypatch)
    tally = Tally()
    search(tmp_path / "backup", tally, EXAMPLES)
    print(tally)
    assert MUST_HAPPEN - tally.happened.keys() == set()
