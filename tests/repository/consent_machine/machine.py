"""Chooses random sequences of operations for a `Scenario`.

A step takes about half a second, so every example has to count. With a rule for each operation,
Hypothesis would turn most of them off in many examples, and repeat the simplest arguments. So one
rule draws from a shuffled deck of operations, and the arguments come from a seed that it draws.
"""

import os
from collections import Counter
from dataclasses import dataclass, field, replace
from random import Random

from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.errors import Flaky
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tests.repository.consent_machine.model import AGGREGATE, TIERS, Folder, Promise
from tests.repository.consent_machine.recordings import NAMINGS, PEOPLE, SAVED_AS, TRIMS
from tests.repository.consent_machine.scenario import Scenario

SEED = int(os.environ.get("EARSHARE_MACHINE_SEED", 0))
DECK = Counter(
    upload=2,
    upload_withdrawn=1,
    new_terms=2,
    rename_trim_or_save_again=2,
    add_or_drop_people=1,
    narrow=1,
    widen=2,
    withdraw=1,
    change_rules=2,
    change_budget=1,
    sign=1,
    private_query=2,
    exact_answer=2,
    check_out=2,
    download_again=1,
    back_up=1,
    restore=1,
)
# Rules that close a study would hide every other fault, so they are the rarer ones.
RULES = (*("", "reduced", "20 Hz") * 3, "aggregate", "none")
EPSILONS = (3, 4, 6)
ORIGINS = ("first", "first", "second")


@dataclass
class Tally:
    examples: int = 0
    steps: int = 0
    happened: Counter = field(default_factory=Counter)
    failure: Exception | None = None


def search(backup_folder, tally, examples, watched=frozenset(Promise)):
    """Run the machine until a promise is broken. The error lists the steps, without shrinking."""

    @seed(SEED)
    def start():
        if tally.failure:  # Hypothesis would run the whole example again, only to print it
            raise tally.failure
        return ConsentMachine(Scenario(backup_folder, watched), tally)

    steps = 1 + DECK.total()
    options = settings(max_examples=examples, stateful_step_count=steps, phases=[Phase.generate])
    try:
        run_state_machine_as_test(start, settings=options)
    except Flaky as error:  # as Hypothesis calls a replay that was cut short
        raise (tally.failure or error) from None


class ConsentMachine(RuleBasedStateMachine):
    def __init__(self, scenario, tally):
        super().__init__()
        self.scenario, self.model, self.tally = scenario, scenario.model, tally

    @initialize(number=st.integers(0, 2**32))
    def first_study(self, number):
        self.random = random = Random(f"{SEED} {self.tally.examples} {number}")
        self.deck = random.sample(list(DECK.elements()), DECK.total())
        self.scenario.upload(self._folder(random, random.sample(range(PEOPLE), 3)), "first")

    @rule(data=st.data())
    def operate(self, data):
        # As many choices each time, because Hypothesis needs the same draws for the same prefix.
        choice = data.draw(st.integers(0, DECK.total()))
        if possible := [name for name in self.deck if self._is_possible(name)]:
            self.deck.remove(name := possible[choice % len(possible)])
            before = self.model.published
            getattr(self, name)(self.random)
            if self.model.published > before:
                self._check_out_both_ends(max(self.model.versions, key=lambda v: v.order).study)

    def teardown(self):
        """Check out every version, so that no sequence ends with its effects unseen."""
        try:
            for version in () if self.scenario.failure else self.model.versions:
                self.scenario.check_out(version, "verified")
        finally:
            self.tally.examples += 1
            self.tally.steps += len(self.scenario.steps)
            self.tally.happened += self.scenario.happened
            self.tally.failure = self.scenario.failure

    @property
    def inhabited(self):
        return [each for each in self.model.versions if self.model.present(each)]

    @property
    def continuable(self):
        return [each for each in self.inhabited if each is each.study.versions[-1]]

    def _is_possible(self, name):
        match name:
            case "new_terms" | "rename_trim_or_save_again" | "add_or_drop_people":
                return bool(self.continuable)
            case "upload_withdrawn":
                return bool(self.model.withdrawn)
            case "download_again":
                return bool(self.scenario.checkouts)
            case "restore":
                return self.model.backed_up is not None
        return bool(self.inhabited)

    def upload(self, random):
        """Upload any people. Some are held already, and some have withdrawn."""
        people = random.sample(range(PEOPLE), random.randint(1, 2))
        self.scenario.upload(self._folder(random, people), random.choice(ORIGINS))

    def upload_withdrawn(self, random):
        folder = self._folder(random, self.model.withdrawn)
        self.scenario.upload(folder, random.choice(ORIGINS))

    def new_terms(self, random):
        last, folder = self._last_version(random)
        changes = {
            "consent": "aggregate" if random.random() < 0.3 else "share",
            "environment": "home" if folder.environment == "lab" else "lab",
            "aggregate_only": folder.aggregate_only ^ {random.choice(sorted(folder.takes))},
            "epsilon": random.choice(EPSILONS),
        }
        chosen = random.sample(sorted(changes), 2)
        self.scenario.add_version(last, replace(folder, **{name: changes[name] for name in chosen}))

    def rename_trim_or_save_again(self, random):
        last, folder = self._last_version(random)
        self.scenario.add_version(last, replace(folder, **_looks(random)))

    def add_or_drop_people(self, random):
        last, folder = self._last_version(random)
        kept = random.sample(
            sorted(folder.takes), max(1, len(folder.takes) - random.choice([0, 1, 1]))
        )
        # Only someone who stays can have new recordings alone: nothing could recognize the others.
        absent = sorted(set(range(PEOPLE)) - folder.takes.keys())
        takes = dict.fromkeys(random.sample(absent, min(1, len(absent))), (0,))
        takes |= {person: random.choice([(0,), (0, 1), (1,)]) for person in kept}
        limited = folder.aggregate_only & takes.keys()
        folder = replace(folder, takes=takes, aggregate_only=frozenset(limited), **_looks(random))
        self.scenario.add_version(last, folder)

    def narrow(self, random):
        self.scenario.narrow(*self._participant(random))

    def widen(self, random):
        version, person = self._participant(random)
        if random.random() < 0.3:
            self.scenario.declare_for_everyone(version)
        else:
            self.scenario.widen(version, person, random.random() < 0.5)

    def withdraw(self, random):
        self.scenario.withdraw(*self._participant(random))

    def change_rules(self, random):
        self.scenario.set_rules(random.choice(self.inhabited), random.choice(RULES))

    def change_budget(self, random):
        self.scenario.set_budget(random.choice(self.inhabited), random.choice([2, 5, 8]))

    def sign(self, random):
        version = random.choice(self.inhabited)
        if version.study.signed and random.random() < 0.5:
            self.scenario.declare_new_text(version)
        else:
            self.scenario.sign(version)

    def private_query(self, random):
        """Each tier asks a version of one study, since one allowance alone fits every budget."""
        study = random.choice(self.inhabited).study
        for tier in TIERS:
            version = random.choice([each for each in self.inhabited if each.study is study])
            self.scenario.ask(version, tier, random.choice([1, 2, 3]), True)

    def exact_answer(self, random):
        """Mostly ask where an exact answer is due, since one limited person makes it private."""
        pairs = [(version, tier) for version in self.inhabited for tier in TIERS]
        due = [pair for pair in pairs if self.model.owed_of_all(*pair) > AGGREGATE]
        self.scenario.ask(*random.choice(due if due and random.random() < 0.8 else pairs), 1, False)

    def check_out(self, random):
        self.scenario.check_out(random.choice(self.model.versions), random.choice(TIERS))

    def download_again(self, random):
        self.scenario.download_again(random.randrange(len(self.scenario.checkouts)))

    def back_up(self, random):
        self.scenario.back_up()

    def restore(self, random):
        self.scenario.restore()

    def _check_out_both_ends(self, study):
        """Look at once, since a later limit would hide what publishing has opened."""
        for version in dict.fromkeys([study.versions[0], study.versions[-1]]):
            self.scenario.check_out(version, "verified")

    def _participant(self, random):
        version = random.choice(self.inhabited)
        return version, random.choice(self.model.present(version))

    def _last_version(self, random):
        """Choose a study's newest version. Return it, and a folder that follows on from it."""
        last = random.choice(self.continuable)
        takes = {person: last.folder.takes[person] for person in self.model.present(last)}
        limited = frozenset(last.folder.aggregate_only & takes.keys())
        consent = random.choice(["share", "share", last.folder.consent])
        return last, replace(last.folder, takes=takes, consent=consent, aggregate_only=limited)

    def _folder(self, random, people):
        return Folder(
            takes={person: random.choice([(0,), (0,), (0,), (0, 1)]) for person in sorted(people)},
            consent="aggregate" if random.random() < 0.25 else "share",
            environment="home" if random.random() < 0.2 else "lab",
            epsilon=random.choice(EPSILONS),
            aggregate_only=frozenset(p for p in sorted(people) if random.random() < 0.1),
            **_looks(random),
        )


def _looks(random):
    choices = {"naming": NAMINGS, "trim": TRIMS, "saved_as": SAVED_AS}
    return {name: random.randrange(len(each)) for name, each in choices.items()}
