"""Does each operation on the server and in the model, and holds the server to the promises."""

from collections import Counter
from functools import wraps

from ingest.errors import InputError
from repository.errors import Conflict, NotFound, Refused
from tests.repository.consent_machine.model import AGGREGATE, FULL, Model, Promise, Version
from tests.repository.consent_machine.recordings import identify_in_answer
from tests.repository.consent_machine.server import Server


class BrokenPromise(AssertionError):
    def __init__(self, promise, message):
        super().__init__(f"{promise}: {message}")
        self.promise = promise


def step(operation):
    """Note the call, so that a failure lists the steps that led to it."""

    @wraps(operation)
    def noted(self, *arguments):
        shown = (f"v{a.order}" if isinstance(a, Version) else repr(a) for a in arguments)
        self.steps.append(f"{operation.__name__}({', '.join(shown)})")
        try:
            return operation(self, *arguments)
        except Exception as error:
            self.failure = error
            error.add_note("\n".join(self.steps))
            raise

    return noted


class Scenario:
    def __init__(self, backup_folder, watched=frozenset(Promise)):
        self.server, self.model, self.watched = Server(backup_folder), Model(), watched
        self.steps, self.failure = [], None
        self.happened = Counter()  # what the server did, as opposed to what was tried
        self.checkouts = []

    @step
    def upload(self, folder, origin):
        if not (slug := self._published(folder, lambda: self.server.upload(folder, origin))):
            return None
        studies = self.model.studies
        self._count("upload")
        self._count("upload of held recordings", any(s.people & {*folder.takes} for s in studies))
        self._count("upload from the same origin", any(s.origin == origin for s in studies))
        return self._named(self.model.upload(slug, folder, origin))

    @step
    def add_version(self, last, folder):
        if not (
            slug := self._published(folder, lambda: self.server.add_version(last.slug, folder))
        ):
            return None
        before = last.folder
        self._count("new version")
        self._count("rename", folder.naming != before.naming)
        self._count("trim", folder.trim != before.trim)
        self._count("re-save", folder.saved_as != before.saved_as)
        self._count("person added", bool(folder.takes.keys() - before.takes.keys()))
        self._count("person dropped", bool({*self.model.present(last)} - folder.takes.keys()))
        return self._named(self.model.add_version(last.study, slug, folder))

    @step
    def narrow(self, version, person):
        self.server.narrow(version.slug, person)
        self.model.narrow(person)
        self._count("narrow")

    @step
    def widen(self, version, person, on_their_link):
        act = self.server.agree_to_share if on_their_link else self.server.declare_consent
        try:
            act(version.slug, person)
        except Conflict as error:
            self._require(not version.study.offers_sharing, Promise.LIVENESS, error)
        else:
            self._count("widen")
        self.model.widen(version.study, [person])

    @step
    def declare_for_everyone(self, version):
        try:
            self.server.declare_for_everyone(version.slug)
        except Conflict as error:
            self._require(not version.study.offers_sharing, Promise.LIVENESS, error)
        else:
            self.model.declare_for_everyone(version)
            self._count("widen for everyone")

    @step
    def declare_new_text(self, version):
        self.server.declare_new_text(version.slug)
        self.model.declare_new_text(version.study)
        self._count("new text")

    @step
    def withdraw(self, version, person):
        told = self.server.withdraw(version.slug, person)
        self.model.withdrawn.add(person)
        recipients = {tier for tier, _ in self.model.receipts[person]}
        self._require(recipients <= told, Promise.NOTICE, f"{recipients - told} was not told")
        self._count("withdraw")
        self._count("recipient notified", bool(told))

    @step
    def set_rules(self, version, rules):
        try:
            self.server.set_rules(version.slug, rules)
        except Refused as error:
            self._require(self._may_be_signed(version.study), Promise.LIVENESS, error)
        else:
            version.rules = rules
            self._count("change of rules")

    @step
    def set_budget(self, version, epsilon):
        try:
            self.server.set_budget(version.slug, epsilon)
        except Refused as error:
            self._require(self._may_be_signed(version.study), Promise.LIVENESS, error)
        else:
            self._count("budget raised", epsilon > version.study.budget)
            self.model.set_budget(version.study, epsilon)

    @step
    def sign(self, version):
        self.server.sign(version.slug)
        self.model.sign(version.study)
        self._count("signed text")

    @step
    def check_out(self, version, tier):
        try:
            checkout = self.server.check_out(version.slug, tier)
        except (Refused, InputError):
            got = {}
            self._count("checkout refused")
        else:
            got = self.server.download(checkout, tier)
            self.checkouts.append((version, tier, checkout))
            self._count("download", bool(got))
        self._check_release(version, tier, got)
        self._check_all_given(version, tier, got)

    @step
    def download_again(self, number):
        version, tier, checkout = self.checkouts[number]
        try:
            got = self.server.download(checkout, tier)
        except (Refused, NotFound):
            self._count("old checkout refused")
        else:
            self._check_release(version, tier, got)
            self._count("old checkout downloaded")

    @step
    def ask(self, version, tier, epsilon, private):
        model, study = self.model, version.study
        owed = model.owed_of_all(version, tier)
        exact_is_owed = owed > AGGREGATE and not private
        try:
            result = self.server.ask(version.slug, tier, epsilon, private)
        except Refused as error:
            affordable = owed >= AGGREGATE and model.can_plainly_afford(epsilon)
            self._require(not (affordable or exact_is_owed), Promise.LIVENESS, error)
            self._count("query refused for its budget", "privacy budget" in str(error))
            return
        if result.exact:
            got = identify_in_answer(result.value, len(model.present(version)))
            self._check_release(version, tier, got)
            self._check_all_given(version, tier, got)
            for person in {person for person, _ in got}:  # a download's receipt is no substitute
                shown = self.server.exact_answers_on_page(version.slug, person)
                self._require(tier in shown, Promise.RECEIPT, f"{person}'s page lacks the answer")
            self._count("exact answer", bool(got))
            return
        self._require(not exact_is_owed, Promise.LIVENESS, "the answer is not exact")
        model.charge(version, epsilon)
        for person, take in model.recordings(version):
            self._check_limits(study, person, take, tier, AGGREGATE)
            spent, budget = model.spent[person], model.budget(study, person, take)
            self._require(spent <= budget, Promise.BUDGET, f"{person} spent {spent} of {budget}")
        self._count("private answer")

    @step
    def back_up(self):
        self.server.back_up()
        self.model.back_up()
        self._count("backup")

    @step
    def restore(self):
        before = len(self.model.versions)
        self.server.restore()
        self.model.restore()
        self._count("restore")
        self._count("restore that loses a version", len(self.model.versions) < before)
        for study in self.model.studies:
            self._check_pages(study.versions[-1], study.versions[-1].folder.takes)

    def _published(self, folder, publish):
        withdrawn = self.model.withdrawn & folder.takes.keys()
        try:
            slug = publish()
        except (Conflict, InputError) as error:
            self._require(withdrawn, Promise.LIVENESS, error)
            self._count("withdrawn person refused")
            return None
        self._require(not withdrawn, Promise.WITHDRAWAL, f"{withdrawn} was published again")
        return slug

    def _named(self, version):
        self.steps[-1] = f"v{version.order} = {self.steps[-1]}"
        self._check_pages(version, version.folder.takes)
        return version

    def _may_be_signed(self, study):
        return study.signed or study.may_be_stricter

    def _check_release(self, version, tier, got):
        for (person, take), rate_hz in got.items():
            self._check_limits(version.study, person, take, tier, rate_hz)
            self.model.receipts[person].add((tier, rate_hz == FULL))
        self._check_pages(version, {person for person, _ in got})

    def _check_limits(self, study, person, take, tier, got):
        for promise, most in self.model.limits(study, person, take, tier):
            message = f"{tier} got {got} of person {person}, take {take}, where {most} is the most"
            self._require(got <= most, promise, message)

    def _check_all_given(self, version, tier, got):
        for each in self.model.recordings(version):
            if (owed := self.model.owed(version, *each, tier)) > AGGREGATE:
                message = f"{tier} got {got.get(each)} of {each}, where {owed} is allowed"
                self._require(got.get(each, AGGREGATE) >= owed, Promise.LIVENESS, message)
                self._count("recording owed and given")

    def _check_pages(self, version, people):
        if Promise.RECEIPT not in self.watched:
            return
        for person in sorted(set(people) - self.model.withdrawn):
            if receipts := self.model.receipts[person]:
                missing = receipts - self.server.receipts_on_page(version.slug, person)
                self._require(not missing, Promise.RECEIPT, f"{person}'s page lacks {missing}")
                self._count("receipts shown")

    def _require(self, holds, promise, message):
        if not holds and promise in self.watched:
            raise BrokenPromise(promise, message)

    def _count(self, what, happened=True):
        self.happened[what] += happened
