"""Who is told that participants of two studies are one person."""

import csv

import numpy as np
import pytest

from repository.checkouts.file_release import release_files
from repository.checkouts.services import create_checkout
from repository.errors import Refused
from repository.studies.models import Participant, Study
from repository.workflows.change_policy import set_rules
from tests.samples import walk_csv, wav

AGES = {"participants.csv": "participant,age\nP1,30\nP2,40\n"}
APART = """[[rules]]
id = "apart"
when = { data_type = "audio", has = "motion" }
at_most = "aggregate"
reason = "Not both."
"""


def walks(*cadences):
    return {f"P{n}/walk.csv": walk_csv(each, 6) for n, each in enumerate(cadences, 1)}


@pytest.fixture
def people(check_out):
    def run(user, *studies):
        rows = csv.DictReader(check_out(user, *studies)["index.csv"].decode().splitlines())
        return {row["person"] for row in rows}

    return run


def test_a_pool_links_people_for_each_recipient_apart(make_study, member, verified, people):
    first, second = make_study(walks(100, 104), pool="a"), make_study(walks(108), pool="a")
    both = people(member, first, second)
    assert len(both) == 2
    assert people(member, second) < people(member, first) == both
    assert not both & people(verified, first, second)


@pytest.mark.slow
def test_only_the_owner_gets_a_link_that_would_split_a_generalized_group(
    make_study, owner, member, verified, approve, people, check_out
):
    studies = make_study(walks(100, 104) | AGES, pool="a"), make_study(walks(108), pool="a")
    assert [len(people(user, *studies)) for user in (owner, member, verified)] == [2, 3, 3]
    assert b"may share people who are not linked" in check_out(member, *studies)["README.md"]
    approve(verified, studies[0])
    assert len(people(verified, *studies)) == 3
    approve(verified, studies[1])
    assert len(people(verified, *studies)) == 2


def test_a_rule_that_keeps_types_apart_ends_a_link_even_after_preparing(
    make_study, owner, member, people, work
):
    first, second = make_study(walks(100), pool="a"), make_study(walks(108), pool="a")
    checkout = create_checkout(member, [second.slug], accept_terms=True)
    work()
    set_rules(owner, first.slug, APART)
    for name in ("index.csv", checkout.files.exclude(item=None).get().name):
        with pytest.raises(Refused):
            release_files(member, checkout.pk, name)
    assert len(people(member, first, second)) == 2


@pytest.mark.slow
def test_nobody_learns_of_a_study_that_gives_them_nothing_of_the_person(
    make_study, member, check_out
):
    limited = {"participants.csv": "participant,consent\nP1,aggregate\nP2,share\n"}
    make_study(walks(100, 104) | limited, pool="a")
    closed = make_study(walks(112), pool="a")
    Study.objects.filter(pk=closed.pk).update(environment="home")
    index = check_out(member, make_study(walks(108), pool="a"))["index.csv"].decode()
    (row,) = csv.DictReader(index.splitlines())
    assert row["person"] == row["participant"]


@pytest.mark.slow
def test_the_same_samples_link_only_for_those_who_get_them(make_study, member, verified, people):
    voice = {"P1/rest.wav": wav(np.random.default_rng(0).normal(0, 0.1, 24_000))}
    first = make_study(
        walks(100) | voice | {"participants.csv": "id,age\nP1,30\n"},
        pattern="{participant}/{label}.*",
    )
    same_voice = make_study(walks(104) | voice, pattern="{participant}/{label}.*", title="B")
    same_walk = make_study(walks(100), title="C")
    assert Participant.objects.values("person").distinct().count() == 1
    assert len(people(member, first, same_walk)) == 1
    assert len(people(member, first, same_voice)) == 2  # who gets only its loudness
    assert len(people(verified, first, same_voice)) == 1
