"""Names, dates and small groups reach nobody but the contributor."""

from collections import Counter, defaultdict
from dataclasses import replace
from unittest.mock import patch

import pytest

from collectors.study_rules import confirm_releasable_names
from ingest.errors import InputError
from policies.access_levels import Tier
from repository.access import generalized_attributes
from repository.access.gateway import Access
from repository.access.models import PolicyVersion
from repository.access.policy import Policy
from repository.access.study_contents import StudyContents
from repository.catalogue.facets import public_contents
from repository.uploads import chunks
from repository.uploads.services import start_ingest
from repository.workflows.change_policy import confirm_names
from repository.workflows.new_version import new_version
from repository.workflows.publish import publish
from repository.workflows.withdraw import withdraw
from tests.samples import walk_csv

NAMED = ["Alice stumbled 2019-09-14", "behind SMITH", "with alice"]
TABLE = "participant,surname,age,partner\nAlice,Smith,30,\nBob,Jones,40,smith\nCarl,Ito,50,\n"


@pytest.fixture
def named(published):
    spans = "".join(f"{at},{at + 1},{label}\n" for at, label in enumerate([*NAMED, "trial 1"]))
    files = {"participants.csv": TABLE}
    for number, name in enumerate(("Alice", "Bob", "Carl")):
        files[f"{name}/walking.csv"] = walk_csv(100 + number)
        files[f"{name}/walking.labels.csv"] = f"start_s,end_s,label\n{spans}"
    return published(files)


def confirm_unchecked(study, labels, attributes):
    """Store confirmations as releases did that accepted any label."""
    policy = Policy.of(study)
    version = PolicyVersion(study=study, number=policy.number + 1)
    version.set_choices(
        replace(
            policy.choices,
            labels=[policy.fingerprint("label", each) for each in labels],
            attributes=[policy.fingerprint("attribute", each) for each in attributes],
        )
    )
    version.save()


def labels_for(user, study):
    return {label for each in Access.of(user, study).episodes() for label in each.release.labels}


def test_a_name_or_date_cannot_be_confirmed(named, owner, api, browse):
    with pytest.raises(InputError, match=r"'Alice stumbled 2019-09-14'.* name and a date.* reword"):
        confirm_names(owner, named.slug, NAMED[:1], [])
    with pytest.raises(InputError, match=r"attribute 'partner' cannot .* participant's name"):
        confirm_names(owner, named.slug, [], ["partner"])

    class Connection:
        def json(self, method, path, body=None):
            send = getattr(api(owner), method.lower())
            return send(f"/api/v1/{path}", body, content_type="application/json").json()

    found = confirm_releasable_names(Connection(), named.slug)
    assert found.labels == {"trial 1": True, "walking": True}
    assert set(found.removed) == {*NAMED, "partner", "surname"}
    page = browse(owner).get(f"/studies/{named.slug}/labels/?all").text
    form, refused = page.split("Direct identifiers")
    assert NAMED[0] not in form
    assert NAMED[0] in refused
    assert "name and a date" in refused


@pytest.mark.slow
def test_what_an_earlier_release_confirmed_stays_in(named, owner, member, approve, check_out, work):
    confirm_unchecked(named, [*NAMED, "trial 1"], ["age", "partner"])
    released = b"".join(check_out(member, named).values())
    assert b"trial 1" in released
    assert not any(label.encode() in released for label in NAMED)
    assert public_contents(Policy.of(named)).labels == ("trial 1",)
    approve(member, named)
    assert Access.of(member, named).table().form.channels == ("age",)
    assert labels_for(owner, named) >= set(NAMED)
    draft = new_version(owner, named.slug)
    work()
    assert list(filter(Policy.of(draft).releases_label, [*NAMED, "trial 1"])) == ["trial 1"]


def test_a_withdrawal_makes_no_name_releasable(named, owner, member):
    confirm_unchecked(named, [*NAMED, "trial 1"], [])
    alice = next(each for each in named.participants.all() if each.name == "Alice")
    withdraw(alice, owner)
    named.withdrawals.all().delete()
    assert labels_for(member, named) == {"trial 1"}
    with pytest.raises(InputError, match=r"(?s)'behind SMITH' cannot.*'partner' cannot"):
        confirm_names(owner, named.slug, ["behind SMITH"], ["partner"])


AGES = {f"P{number}": 21 + 4 * number for number in range(10)}
YOUNGER = {"P10": 18, "P11": 19}


def cohort(ages):
    files = {f"{name}/walking.csv": walk_csv(duration_s=3, seed=age) for name, age in ages.items()}
    rows = "".join(f"{name},{age}\n" for name, age in ages.items())
    return files | {"participants.csv": f"participant,age\n{rows}"}


def reduced_table(study):
    """A verified researcher's table, by the name under which the same recordings were filed."""
    rows = Access.of_tier(Policy.of(study), Tier.VERIFIED).table().rows
    return {p.name: rows[str(p.pk)] for p in study.participants.all() if str(p.pk) in rows}


def smallest_joined_group(*studies):
    joined = defaultdict(set)
    for study in studies:
        for name, row in reduced_table(study).items():
            joined[name].update(row)
    return min(Counter(map(frozenset, joined.values())).values())


@pytest.mark.slow
def test_joined_tables_of_two_versions_keep_their_groups(published, owner, work):
    first = published(cohort(AGES))
    draft = new_version(owner, first.slug)
    work()
    for path, text in cohort(AGES | YOUNGER).items() - cohort(AGES).items():
        chunks.receive_file(owner, draft.slug, path, len(text), [text.encode()])
    start_ingest(owner, draft.slug)
    work()
    draft.refresh_from_db()
    StudyContents.of(draft)
    assert draft.participants.count() == 12
    assert reduced_table(draft) == reduced_table(first)
    second = publish(owner, draft.slug)
    assert reduced_table(second) == reduced_table(first)
    assert smallest_joined_group(first, second) == 5


@pytest.mark.slow
def test_tables_frozen_apart_are_regrouped(published):
    first = published(cohort(AGES))
    with patch.object(generalized_attributes, "_published_with_same_people", return_value={}):
        second = published(cohort(AGES | YOUNGER), title="The same people and two more")
    before = reduced_table(first)
    assert smallest_joined_group(first, second) < 5
    for study in (first, second):
        generalized_attributes.regroup_published(study)
    assert reduced_table(second) == reduced_table(first) == before
    third = published(cohort(AGES | {"P12": 17}), title="The same people and one more")
    assert reduced_table(third) == before
