"""Shows that the machine's random search finds each fault of `faults.py`.

It takes many minutes, so pytest collects it only by name:

    pytest -s tests/repository/consent_machine/find_faults.py

Each search reports one promise alone, so that it cannot pass on a side effect of the mutation.
"""

import time

import pytest

from tests.repository.consent_machine.faults import FAULTS
from tests.repository.consent_machine.machine import Tally, search
from tests.repository.consent_machine.scenario import BrokenPromise
from tests.repository.consent_machine.server import skip_waiting_and_measuring

MAX_EXAMPLES = 60


@pytest.mark.parametrize("fault", FAULTS, ids=lambda f: f"{f.put_back.__name__}-{f.breaks}")
def test_the_search_finds_the_fault(fault, threads_db, monkeypatch, tmp_path):
    skip_waiting_and_measuring(monkeypatch)
    fault.put_back(monkeypatch)
    tally, began = Tally(), time.monotonic()
    with pytest.raises(BrokenPromise, match=f"^{fault.breaks}: ") as broken:
        search(tmp_path / "backup", tally, MAX_EXAMPLES, watched={fault.breaks})
    print(
        f"\n{fault.put_back.__name__}: found in example {tally.examples}, after {tally.steps} "
        f"steps and {time.monotonic() - began:.0f} s. {broken.value}",
        *broken.value.__notes__[:1],
        sep="\n",
    )
