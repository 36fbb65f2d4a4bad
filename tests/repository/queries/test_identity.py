"""A person keeps one budget across uploads and studies."""

from decimal import Decimal

import pytest

from repository.accounts.services import add_user
from repository.errors import Refused
from repository.queries import budget_settings, services
from repository.queries.error_estimates import estimate
from repository.queries.question import Question
from repository.studies.models import Study
from repository.workflows.publish import publish
from tests.repository.queries.asking import CADENCE, ask, spent
from tests.samples import walk_csv


@pytest.mark.parametrize("change", ["none", "renamed", "saved again", "one edited", "all edited"])
@pytest.mark.slow
def test_uploading_again_does_not_reset_what_was_spent(change, make_study, owner, member):
    files = {"P1/a.csv": walk_csv(100), "P2/a.csv": walk_csv(120)}
    edited = {"P1/a.csv": walk_csv(101), "P2/a.csv": walk_csv(121)}
    again = {
        "none": files,
        "renamed": {f"other{name}": text for name, text in files.items()},
        "saved again": {
            name: text.replace(",", ";").replace("\n", "\r\n") for name, text in files.items()
        },
        "one edited": files | {"P2/a.csv": edited["P2/a.csv"]},
        "all edited": edited,
    }[change]
    first = make_study(files, consent="aggregate", epsilon=4)
    ask(member, first, "2.5")
    second = make_study(
        again | {"new/a.csv": walk_csv(80)}, False, consent="aggregate", title="Again"
    )
    if change == "all edited":
        Study.objects.update(origin="the same folder")
    second = publish(owner, second.slug)
    assert spent(second) == {0, Decimal("2.5")}
    with pytest.raises(Refused, match=r"your allowance .* has 0.5 left"):
        ask(member, second, 1)
    ask(add_user("other"), second, "1.5")
    assert spent(first) == {4}


def test_a_pool_counts_each_person_once_and_shares_one_budget(
    make_study, owner, member, answer, work
):
    first = make_study(
        {"Ann/a.csv": walk_csv(90), "Bo/a.csv": walk_csv(100)}, pool="Lab", epsilon=5
    )
    second = make_study({"ann/a.csv": walk_csv(130), "Cy/a.csv": walk_csv(120)})
    private, slugs = Question(CADENCE, private=True), [first.slug, second.slug]
    for slug in slugs:
        services.ask_question(member, [slug], private, Decimal(1))
    assert estimate(member, slugs, private, Decimal(1)).participants == 4
    budget_settings.set_budget(owner, second.slug, pool="lab")
    assert estimate(member, slugs, private, Decimal(1)).participants == 3
    services.ask_question(member, slugs, private, Decimal(1))
    assert spent(first) == spent(second) == {2, 3}
    balance = budget_settings.read_ledger(member, second.slug).balance
    assert (balance.budget, balance.allowance) == (2, 0)
    exact = services.ask(owner, slugs, CADENCE, "count", Decimal(1))
    work()
    assert services.collect(owner, exact.pk).value == 3


def test_a_new_upload_keeps_the_limits_that_were_set(make_study, owner, member, verified):
    first = make_study(consent="aggregate")
    budget_settings.set_budget(owner, first.slug, epsilon=Decimal("0.5"), approve_code=True)
    budget_settings.set_allowance(owner, first.slug, "member", Decimal(0))
    second = make_study(consent="aggregate")
    left = [
        budget_settings.read_ledger(user, second.slug).balance.remaining
        for user in (member, verified)
    ]
    assert (left, second.approve_code) == ([0, Decimal("0.5")], True)


def test_people_who_are_numbered_anew_are_known_by_their_recordings(make_study, owner):
    first = make_study(
        {f"P{n}/a.csv": walk_csv(90 + 10 * n) for n in range(5)}, consent="aggregate"
    )
    shifted = {f"P{n}/a.csv": walk_csv(100 + 10 * n) for n in range(4)}
    second = make_study(shifted, False, consent="aggregate")
    Study.objects.update(origin="the same folder")
    publish(owner, second.slug)
    people = [{p.name: p.person_id for p in each.participants.all()} for each in (first, second)]
    assert [people[0][f"P{n + 1}"] for n in range(4)] == [people[1][f"P{n}"] for n in range(4)]
