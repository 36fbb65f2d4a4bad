from decimal import Decimal

import pytest

from policies.privacy import mechanism
from repository.queries import budget_settings, services
from repository.workflows.change_policy import confirm_names, declare_attribute
from tests.repository.queries.asking import ask
from tests.samples import walk_csv


@pytest.fixture
def draws(monkeypatch):
    seen, draw = [], mechanism.noisy_sums
    monkeypatch.setattr(mechanism, "noisy_sums", lambda *given: seen.append(given) or draw(*given))
    return seen


@pytest.fixture
def answer(work):
    def run(user, *arguments, **options):
        query = ask(user, *arguments, **options)
        work()
        return services.collect(user, query.pk)

    return run


@pytest.fixture
def cohort(make_study, owner):
    """Walks at 90, 100, 110 and 120 a minute, a run by the last, and one who only stands."""
    files = {f"P{n}/walking.csv": walk_csv(90 + 10 * n, duration_s=30) for n in range(4)}
    files |= {"P3/brisk.csv": walk_csv(170, duration_s=30), "P4/standing.csv": walk_csv(0)}
    rows = ["P0,20,F,a", "P1,30,male,b", "P2,40,f,a", "P3,150,m,", "P4,,,b"]
    study = make_study(
        files | {"participants.csv": "\n".join(["id,Age,sex,arm", *rows])}, consent="aggregate"
    )
    budget_settings.set_budget(owner, study.slug, epsilon=Decimal(1000), allowance=Decimal(1000))
    confirm_names(owner, study.slug, ["walking", "brisk"], ["Age", "sex"])
    declare_attribute(owner, study.slug, {"title": "arm", "categories": ["a", "b", "c"]})
    return study
