"""Consent widens only by a recorded act, and a signed consent text binds."""

from dataclasses import replace
from decimal import Decimal

import pytest
from django.test import Client

from policies.privacy.guarantee import describe_guarantee
from repository.access.policy import Policy
from repository.access.policy_versions import save_choices
from repository.audit.models import Event
from repository.errors import Conflict, Refused
from repository.queries import budget_settings, ledger
from repository.studies.models import Study
from repository.workflows.change_policy import record_signed_consent, set_rules
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.widen_consent import declare_new_consent, declare_new_text
from tests.repository.consenting import NOBODY, link_of, named, page_of, people, shared_with
from tests.samples import noise_wav, signals_in, walk_csv

AGREE = {"action": "widen", "understood": "on"}


def test_a_signed_text_binds_the_budget(make_study, owner, member, api, browse):
    study = make_study(people(1), False, consent="aggregate")
    assert "ε = 10 for all" in browse(owner).get(f"/studies/{study.slug}/publish/").text
    browse(owner).post(f"/studies/{study.slug}/publish/", {"signed_consent": "on"})
    raised = api(owner).patch(
        f"/api/v1/studies/{study.slug}/budget/", {"epsilon": 1000}, content_type="application/json"
    )
    assert (raised.status_code, "promises a total of ε 10," in raised.text) == (403, True)
    for epsilon in (5, 10):
        budget_settings.set_budget(owner, study.slug, epsilon=Decimal(epsilon))
    assert "The signed consent text" in page_of(study, "P01")
    declare_new_text(owner, study.slug)
    budget_settings.set_budget(owner, study.slug, epsilon=Decimal(20))
    study.refresh_from_db()
    assert (ledger.balance(member, study).total, study.consent) == (20, "aggregate")
    assert "declares that everyone has agreed to a new consent text" in page_of(study, "P01")


@pytest.mark.slow
def test_new_consent_of_the_others_leaves_a_limited_person_their_budget(
    published, next_published, owner
):
    first = published(people(1, 2))
    record_signed_consent(owner, first.slug)
    narrow_consent(named(next_published(first, people(1, 2, 3)), "P03"), None)
    assert declare_new_consent(owner, first.slug, everyone=True) == ["P03"]
    with pytest.raises(Refused, match="promises a total"):
        budget_settings.set_budget(owner, first.slug, epsilon=Decimal(1000))


def test_without_one_a_raised_budget_is_shown_to_participants(published, owner):
    study = published(people(1))
    budget_settings.set_budget(owner, study.slug, epsilon=Decimal(1000))
    page = page_of(study, "P01")
    assert "raised the budget from ε 10 to ε 1000" in page
    assert "At ε 1000, someone who spends it all on one person could learn" in page


@pytest.mark.parametrize(
    ("epsilon", "said"),
    [
        ("1", "70% of the time, and never over 74%"),
        ("3", "89% of the time, and never over 96%"),
        ("10", "for certain"),
    ],
)
def test_the_guarantee_is_that_of_the_epsilon(epsilon, said):
    assert said in describe_guarantee(Decimal(epsilon))


@pytest.mark.slow
def test_a_signed_text_binds_levels_forms_and_later_versions(
    published, next_published, owner, member, verified, check_out
):
    first = published(people(1))
    slow = '[[rules]]\nid = "slow"\ntransform = { max_rate_hz = 20 }\nreason = "Why."'
    set_rules(owner, first.slug, slow)
    record_signed_consent(owner, first.slug)
    with pytest.raises(Refused, match="more of the motion than the consent text"):
        set_rules(owner, first.slug, "")
    set_rules(owner, first.slug, NOBODY)
    set_rules(owner, first.slug, slow)
    files = people(1) | {"P01/walking.wav": noise_wav()}
    second = next_published(first, files, pattern="{participant}/{label}.*", epsilon=50)
    assert signals_in(check_out(verified, second)) == [("acc", 20)]
    assert ledger.balance(member, second).total == 10
    with pytest.raises(Refused):
        budget_settings.set_budget(owner, second.slug, epsilon=Decimal(11))


@pytest.mark.slow
def test_a_signed_text_binds_who_may_hear_speech(published, owner, verified, approve):
    study = published({"P01/walking.csv": walk_csv(duration_s=4, rate_hz=400)})
    approve(verified, study)
    set_rules(owner, study.slug, NOBODY + '\nwhen = { data_type = "audio" }')
    record_signed_consent(owner, study.slug)
    with pytest.raises(Refused, match="approved more of the motion"):
        set_rules(owner, study.slug, "")
    policy = Policy.of(study)
    save_choices(
        owner, policy, replace(policy.choices, text="")
    )  # as if the platform's rules eased
    assert shared_with(verified, study) == {"P01": "reduced"}


def test_a_participant_can_agree_again_on_their_link(published, owner, member):
    study = published(people(1, 2))
    link = link_of(study, "P01")
    Client().post(link, {"action": "narrow"})
    assert Client().post(link, {"action": "widen"}).status_code == 400
    assert set(shared_with(member, study)) == {"P02"}
    Client().post(link, AGREE)
    assert set(shared_with(member, study)) == {"P01", "P02"}
    assert Event.objects.filter(action="participant.consent_widened", actor="").count() == 1
    assert "widened their consent" in owner.notices.get().subject
    Client().post(link, {"action": "narrow"})
    history = [each.given.consent for each in named(study, "P01").consents.order_by("pk")]
    assert (history, set(shared_with(member, study))) == (["share", "aggregate"] * 2, {"P02"})


@pytest.mark.slow
def test_new_consent_opens_a_closed_study_for_those_who_gave_it(
    published, next_published, owner, member
):
    first = published(people(1, 2, 3, 4), consent="aggregate")
    assert Client().post(link_of(first, "P01"), AGREE).status_code == 409
    with pytest.raises(Conflict, match="newest version"):
        declare_new_consent(owner, first.slug, ["P01"])
    table = {"participants.csv": "participant,consent\nP04,aggregate\n"}
    second = next_published(first, people(1, 2, 3, 4) | table)
    assert "verified: samples as recorded" in page_of(first, "P01")  # what they would agree to
    narrow_consent(named(second, "P03"), None)
    assert declare_new_consent(owner, second.slug, ["P01"]) == ["P02", "P03", "P04"]
    assert set(shared_with(member, first)) == set(shared_with(member, second)) == {"P01"}
    assert "declares that they hold new consent" in page_of(first, "P01")
    assert declare_new_consent(owner, second.slug, everyone=True) == ["P03", "P04"]
    assert set(shared_with(member, next_published(second))) == {"P01", "P02"}

    next_published(second, consent="aggregate")
    last = next_published(second)
    assert shared_with(member, last) == {}
    declare_new_consent(owner, last.slug, ["P02"])
    assert set(shared_with(member, Study.objects.get(pk=first.pk))) == {"P02"}


@pytest.mark.slow
def test_new_consent_in_one_study_opens_no_other(published, owner, member):
    first = published(people(1), pool="lab")
    second = published(people(1, take=1), pool="lab")
    narrow_consent(named(first, "P01"), None)
    declare_new_consent(owner, second.slug, ["P01"])
    assert (shared_with(member, first), set(shared_with(member, second))) == ({}, {"P01"})
