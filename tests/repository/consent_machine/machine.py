"""Chooses random sequences of operations for a `Scenario`."""

import os
from collections import Counter
from dataclasses import dataclass, field, replace

from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.repository.consent_machine.model import BY_RULES, TIERS, Folder, Promise
from tests.repository.consent_machine.recordings import NAMINGS, PEOPLE, SAVED_AS, TRIMS
from tests.repository.consent_machine.scenario import Scenario

SEED = int(os.environ.get("EARSHARE_MACHINE_SEED", 0))
STEPS, MAX_STUDIES, MAX_VERSIONS = 30, 3, 7
EPSILONS = (3, 4, 6)

# Hypothesis favours simple values and repeats them, which a run of few examples cannot afford.
# So it draws the rule and a seed, and the seed gives the arguments.
random_rule = rule(random=st.randoms(use_true_random=True))


def at_most(times, name, when=lambda machine: True):
    """Keep one rule from using up an example, as it would where Hypothesis turns the rest off."""
    return precondition(lambda machine: machine.tried[name] < times and when(machine))


def anyone_left(machine):
    return bool(machine.inhabited)


def room_for_a_version(machine):
    return bool(machine.continuable) and len(machine.model.versions) < MAX_VERSIONS


@dataclass
class Tally:
    examples: int = 0
    steps: int = 0
    happened: Counter = field(default_factory=Counter)
    failed: bool = False


def search(backup_folder, tally, examples, from_seed, watched=frozenset(Promise)):
    """Run the machine until a promise is broken. Steps are too slow for shrinking."""

    @seed(from_seed)
    def start():
        return ConsentMachine(Scenario(backup_folder, watched), tally)

    options = settings(max_examples=examples, stateful_step_count=STEPS, phases=[Phase.generate])
    run_state_machine_as_test(start, settings=options)


class ConsentMachine(RuleBasedStateMachine):
    def __init__(self, scenario, tally):
        super().__init__()
        self.scenario, self.model, self.tally = scenario, scenario.model, tally
        self.tried = Counter()

    @property
    def inhabited(self):
        return [each for each in self.model.versions if self.model.present(each)]

    @property
    def continuable(self):
        return [each for each in self.inhabited if each is each.study.versions[-1]]

    @initialize(random=st.randoms(use_true_random=True))
    def first_study(self, random):
        self.scenario.upload(self._folder(random, random.sample(range(PEOPLE), 3)), "first")
        if random.random() < 0.5:
            self.scenario.back_up()

    @precondition(lambda machine: len(machine.model.studies) < MAX_STUDIES)
    @at_most(4, "upload")
    @random_rule
    def upload(self, random):
        self.tried["upload"] += 1
        origin = random.choice(["first", "second"])
        if people := self._newcomers(random, 3, origin):
            self.scenario.upload(self._folder(random, people), origin)

    @precondition(room_for_a_version)
    @random_rule
    def new_terms(self, random):
        last, folder = self._last_version(random)
        fresh = self._folder(random, folder.takes)
        changed = random.sample(["consent", "environment", "aggregate_only", "epsilon"], 2)
        changes = {name: getattr(fresh, name) for name in changed}
        self.scenario.add_version(last, replace(folder, **{"consent": "share"} | changes))

    @precondition(room_for_a_version)
    @random_rule
    def rename_trim_or_save_again(self, random):
        last, folder = self._last_version(random)
        self.scenario.add_version(last, replace(folder, **_looks(random)))

    @precondition(room_for_a_version)
    @random_rule
    def add_or_drop_people(self, random):
        last, folder = self._last_version(random)
        kept = random.sample(sorted(folder.takes), min(len(folder.takes), random.choice([1, 2, 3])))
        # Only someone who stays can have new recordings alone: nothing could recognize the others.
        takes = dict.fromkeys(self._newcomers(random, 2), (0,))
        takes |= {person: random.choice([(0,), (0, 1), (1,)]) for person in kept}
        limited = folder.aggregate_only & takes.keys()
        folder = replace(folder, takes=takes, aggregate_only=frozenset(limited), **_looks(random))
        self.scenario.add_version(last, folder)

    @at_most(3, "narrow", anyone_left)
    @random_rule
    def narrow(self, random):
        self.tried["narrow"] += 1
        self.scenario.narrow(*self._participant(random))

    @at_most(5, "widen", anyone_left)
    @random_rule
    def widen(self, random):
        self.tried["widen"] += 1
        version, person = self._participant(random)
        if random.random() < 0.3:
            self.scenario.declare_for_everyone(version)
        else:
            self.scenario.widen(version, person, random.random() < 0.5)

    @at_most(2, "withdraw", anyone_left)
    @random_rule
    def withdraw(self, random):
        self.tried["withdraw"] += 1
        self.scenario.withdraw(*self._participant(random))

    @at_most(5, "rules", anyone_left)
    @random_rule
    def change_rules(self, random):
        self.tried["rules"] += 1
        self.scenario.set_rules(random.choice(self.inhabited), random.choice(["", *BY_RULES]))

    @at_most(2, "budget", anyone_left)
    @random_rule
    def change_budget(self, random):
        self.tried["budget"] += 1
        self.scenario.set_budget(random.choice(self.inhabited), random.choice([2, 5, 8]))

    @at_most(2, "sign", anyone_left)
    @random_rule
    def sign(self, random):
        self.tried["sign"] += 1
        self.scenario.sign(random.choice(self.inhabited))

    @precondition(anyone_left)
    @random_rule
    def private_query(self, random):
        version, tier = random.choice(self.inhabited), random.choice(TIERS)
        self.scenario.ask(version, tier, random.choice([1, 2, 3]), True)

    @precondition(anyone_left)
    @random_rule
    def exact_answer(self, random):
        self.scenario.ask(random.choice(self.inhabited), random.choice(TIERS), 1, False)

    @random_rule
    def check_out(self, random):
        self.scenario.check_out(random.choice(self.model.versions), random.choice(TIERS))

    @at_most(3, "download", lambda machine: bool(machine.scenario.checkouts))
    @random_rule
    def download_again(self, random):
        self.tried["download"] += 1
        self.scenario.download_again(random.randrange(len(self.scenario.checkouts)))

    @at_most(2, "backup")
    @rule()
    def back_up(self):
        self.tried["backup"] += 1
        self.scenario.back_up()

    @at_most(2, "restore", lambda machine: machine.model.backed_up is not None)
    @rule()
    def restore(self):
        self.tried["restore"] += 1
        self.scenario.restore()

    def teardown(self):
        """Check out every version, so that no sequence ends with its effects unseen."""
        try:
            for version in () if self.scenario.failed else self.model.versions:
                self.scenario.check_out(version, "verified")
        finally:
            if not self.tally.failed:  # after that, Hypothesis only replays the failure
                self.tally.examples += 1
                self.tally.steps += len(self.scenario.steps)
                self.tally.happened += self.scenario.happened
                self.tally.failed = self.scenario.failed

    def _participant(self, random):
        version = random.choice(self.inhabited)
        return version, random.choice(self.model.present(version))

    def _last_version(self, random):
        """Choose a study's newest version. Return it, and its folder without those who withdrew."""
        last = random.choice(self.continuable)
        takes = {person: last.folder.takes[person] for person in self.model.present(last)}
        limited = frozenset(last.folder.aggregate_only & takes.keys())
        return last, replace(last.folder, takes=takes, aggregate_only=limited)

    def _newcomers(self, random, most, origin=None):
        """Choose people to upload. Some are held already, and some have withdrawn."""
        chosen = random.sample(range(PEOPLE), random.randint(1, most))
        return [person for person in chosen if not self._is_known_gap(person, origin)]

    def _is_known_gap(self, person, origin):
        """Tell whether a restore lost all of a person's studies, and a receipt or charge with them.

        `test_restore_sequences.py` has those failures. Drop this when they are fixed.
        """
        model = self.model
        if person in model.withdrawn or any(person in study.people for study in model.studies):
            return False
        return bool(model.receipts[person] or model.charged_from[person] - {origin})

    def _folder(self, random, people):
        return Folder(
            takes={person: random.choice([(0,), (0,), (0, 1)]) for person in sorted(people)},
            consent="aggregate" if random.random() < 0.2 else "share",
            environment="home" if random.random() < 0.3 else "lab",
            epsilon=random.choice(EPSILONS),
            aggregate_only=frozenset(p for p in sorted(people) if random.random() < 0.15),
            **_looks(random),
        )


def _looks(random):
    choices = {"naming": NAMINGS, "trim": TRIMS, "saved_as": SAVED_AS}
    return {name: random.randrange(len(each)) for name, each in choices.items()}
