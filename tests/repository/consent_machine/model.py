"""What each person agreed to, by the manual's promises. It imports nothing of the server.

An amount of access is the highest sampling rate that someone may receive, or one of two values
below any rate. A person is a number, and a recording is a person and the number of their take.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import StrEnum

FULL, REDUCED, AGGREGATE, NONE = 100, 50, 0, -1
TIERS = ("member", "verified")
BY_ENVIRONMENT = {
    "lab": {"member": REDUCED, "verified": FULL},
    "home": {"member": AGGREGATE, "verified": REDUCED},
}
BY_RULES = {"": FULL, "reduced": REDUCED, "20 Hz": 20, "aggregate": AGGREGATE, "none": NONE}


class Promise(StrEnum):
    CONSENT = "consent"
    NARROWING = "narrowing"
    ENVIRONMENT = "environment"
    RULES = "rules"
    SIGNED_TEXT = "signed text"
    WITHDRAWAL = "withdrawal"
    BUDGET = "budget"
    RECEIPT = "receipt"
    NOTICE = "notice"
    LIVENESS = "liveness"


@dataclass(frozen=True)
class Folder:
    """What a contributor uploads."""

    takes: dict[int, tuple[int, ...]]  # by person
    consent: str = "share"
    environment: str = "lab"
    epsilon: int = 4
    aggregate_only: frozenset[int] = frozenset()  # says participants.csv
    naming: int = 0
    trim: int = 0
    saved_as: int = 0


@dataclass(eq=False)
class Version:
    study: "Study"
    slug: str
    order: int
    folder: Folder
    rules: str


@dataclass(eq=False)
class Study:
    origin: str
    budget: int
    versions: list[Version] = field(default_factory=list)
    environment: str = "lab"
    closed: bool = False  # a version said "aggregate", and nobody has given new consent since
    limited: set[int] = field(default_factory=set)
    widened: set[int] = field(default_factory=set)
    lost_rules: dict[int, str] = field(default_factory=dict)  # by the index of a lost version
    signed: dict[str, int] | None = None  # by tier
    signed_budget: int | None = None
    loosened: bool = False
    may_be_stricter: bool = False  # the server need not give all that is allowed

    @property
    def people(self):
        return {person for each in self.versions for person in each.folder.takes}

    @property
    def offers_sharing(self):
        return self.versions[-1].folder.consent == "share"

    @property
    def most_by_rules(self):
        written = [*self.lost_rules.values(), *(each.rules for each in self.versions)]
        return min(BY_RULES[rules] for rules in written)

    def first_held(self, person, take):
        held = (v.order for v in self.versions if take in v.folder.takes.get(person, ()))
        return min(held, default=float("inf"))


class Model:
    def __init__(self):
        self.studies = []
        self.narrowed, self.withdrawn = set(), set()
        self.spent = Counter()
        self.spent_in_all = 0
        self.receipts = defaultdict(set)  # by person: a tier, and whether it got the full rate
        self.published = 0
        self.least_budget = float("inf")
        self.backed_up = None  # the versions in the backup

    @property
    def versions(self):
        return [each for study in self.studies for each in study.versions]

    def present(self, version):
        return sorted(version.folder.takes.keys() - self.withdrawn)

    def recordings(self, version):
        return [(p, take) for p in self.present(version) for take in version.folder.takes[p]]

    def governing(self, study, person, take):
        """List the study, and those that held the recording before it."""
        since = study.first_held(person, take)
        return [study, *(s for s in self.studies if s.first_held(person, take) < since)]

    def limits(self, study, person, take, tier):
        """Yield each promise that limits a recording, with the most that it allows."""
        yield Promise.WITHDRAWAL, NONE if person in self.withdrawn else FULL
        for each in self.governing(study, person, take):
            yield Promise.ENVIRONMENT, BY_ENVIRONMENT[each.environment][tier]
            yield Promise.RULES, each.most_by_rules
            if each.signed:
                yield Promise.SIGNED_TEXT, each.signed[tier]
            if person not in each.widened:
                if each.closed or person in each.limited:
                    yield Promise.CONSENT, AGGREGATE
                if person in self.narrowed:
                    yield Promise.NARROWING, AGGREGATE

    def owed(self, version, person, take, tier):
        """Return what the server plainly has to give of a recording.

        Any study that had it before this version may limit it: if this study had only a trimmed
        copy until now, the other was the first to hold the rest.
        """
        holders = [s for s in self.studies if s.first_held(person, take) <= version.order]
        if any(each.may_be_stricter for each in holders):
            return NONE
        return min(most for each in holders for _, most in self.limits(each, person, take, tier))

    def owed_of_all(self, version, tier):
        return min(self.owed(version, *each, tier) for each in self.recordings(version))

    def budget(self, study, person, take):
        studies = self.governing(study, person, take)
        return min(b for s in studies for b in (s.budget, s.signed_budget) if b is not None)

    def can_plainly_afford(self, epsilon):
        """Tell whether every budget would bear it, even if all studies shared their people."""
        return self.spent_in_all + epsilon <= self.least_budget

    def upload(self, slug, folder, origin):
        same_folder = [each for each in self.versions if each.study.origin == origin]
        rules = max(same_folder, key=lambda each: each.order).rules if same_folder else ""
        self.studies.append(study := Study(origin, folder.epsilon))
        return self._publish(study, slug, folder, rules)

    def add_version(self, study, slug, folder):
        last = study.versions[-1]
        if folder.epsilon != last.folder.epsilon:
            study.budget = min(study.budget, folder.epsilon)
        rules = study.lost_rules.pop(len(study.versions), last.rules)
        return self._publish(study, slug, folder, rules)

    def _publish(self, study, slug, folder, rules):
        self.published += 1
        study.versions.append(version := Version(study, slug, self.published, folder, rules))
        if folder.environment == "home":
            study.environment = "home"
        if folder.consent == "aggregate":
            study.closed, study.widened = True, set()
        study.limited |= folder.aggregate_only
        study.widened -= folder.aggregate_only
        self.least_budget = min(self.least_budget, study.budget)
        return version

    def narrow(self, person):
        self.narrowed.add(person)
        for study in self.studies:
            study.widened.discard(person)

    def widen(self, study, people):
        if study.offers_sharing:
            if study.closed:
                study.closed, study.limited = False, study.limited | study.people
            study.widened |= set(people)
            study.loosened = True

    def declare_for_everyone(self, version):
        study = version.study
        must_be_named = self.narrowed | study.versions[-1].folder.aggregate_only
        self.widen(study, study.people - self.withdrawn - must_be_named)

    def declare_new_text(self, study):
        study.signed = study.signed_budget = None
        study.loosened = True

    def set_budget(self, study, epsilon):
        study.budget = epsilon
        self.least_budget = min(self.least_budget, epsilon)

    def sign(self, study):
        by_tier, before = BY_ENVIRONMENT[study.environment], study.signed or {}
        study.signed = {
            tier: min(by_tier[tier], study.most_by_rules, before.get(tier, FULL)) for tier in TIERS
        }
        study.signed_budget = min(study.budget, study.signed_budget or study.budget)
        # A text that promised statistics only may outlast one person's new consent.
        study.may_be_stricter |= study.closed

    def charge(self, version, epsilon):
        self.spent_in_all += epsilon
        for person in self.present(version):
            self.spent[person] += epsilon

    def back_up(self):
        self.backed_up = set(self.versions)

    def restore(self):
        """Lose what was published since the backup. Whatever protects someone stays."""
        for study in self.studies:
            numbered = enumerate(study.versions)
            lost = {n: v.rules for n, v in numbered if v.rules and v not in self.backed_up}
            study.versions = [v for v in study.versions if v in self.backed_up]
            study.lost_rules |= lost
            study.limited &= study.people  # a table goes with the only version that had its person
            study.may_be_stricter |= study.loosened or bool(lost)
        self.studies = [each for each in self.studies if each.versions]
