"""Names, dates and small groups reach nobody but the contributor."""

from dataclasses import replace

import pytest

from collectors.study_rules import confirm_releasable_names
from ingest.errors import InputError
from repository.access.gateway import Access
from repository.access.models import PolicyVersion
from repository.access.participant_names import bar_names
from repository.access.policy import Policy
from repository.catalogue.facets import public_contents
from repository.workflows.change_policy import confirm_names
from repository.workflows.new_version import new_version
from repository.workflows.withdraw import withdraw
from tests.samples import walk_csv

NAMED = ["Alice stumbled 2019-09-14", "behind SMITH", "with alice"]
TABLE = "participant,surname,age,partner\nAlice,Smith,30,\nBob,Jones,40,smith\nCarl,Ito,50,\n"


@pytest.fixture
def named(make_study):
    spans = "".join(f"{at},{at + 1},{label}\n" for at, label in enumerate([*NAMED, "trial 1"]))
    files = {"participants.csv": TABLE}
    for number, name in enumerate(("Alice", "Bob", "Carl")):
        files[f"{name}/walking.csv"] = walk_csv(100 + number)
        files[f"{name}/walking.labels.csv"] = f"start_s,end_s,label\n{spans}"
    return make_study(files)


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
    bar_names(alice)
    withdraw(alice, owner)
    named.withdrawals.all().delete()
    assert labels_for(member, named) == {"trial 1"}
    with pytest.raises(InputError, match=r"(?s)'behind SMITH' cannot.*'partner' cannot"):
        confirm_names(owner, named.slug, ["behind SMITH"], ["partner"])
