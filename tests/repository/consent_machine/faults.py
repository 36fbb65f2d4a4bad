"""Puts back faults that the server once had, by taking out the fix for each."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import pytest

from repository.access.policy import Policy
from repository.participants import recognition
from repository.queries import identity
from repository.queries import services as queries
from repository.studies import services as studies
from repository.studies.models import Participant, Person, Study
from repository.uploads import fingerprints
from repository.uploads.models import SourceFile
from repository.workflows import new_version, publish, withdraw
from tests.repository.consent_machine.model import Promise


class Fault(NamedTuple):
    put_back: Callable[[pytest.MonkeyPatch], None]
    breaks: Promise


def _keep_per_version(monkeypatch, term, keeping):
    """Let the versions that `keeping` picks have their own consent or environment."""
    tighten, strictest = publish.tighten_versions, getattr(Policy, term).fget

    def tighten_the_rest(study, *terms):
        kept = keeping(studies.published_versions(study), study)
        before = list(kept.values_list("pk", term))
        tighten(study, *terms)
        for pk, value in before:
            Study.objects.filter(pk=pk).update(**{term: value})

    def ignoring_other_versions(policy):
        separate = (each for each in policy.others if each.study.series != policy.study.series)
        return strictest(replace(policy, others=tuple(separate)))

    monkeypatch.setattr(publish, "tighten_versions", tighten_the_rest)
    monkeypatch.setattr(Policy, term, property(ignoring_other_versions))


def new_version_widens_consent(monkeypatch):
    _keep_per_version(monkeypatch, "consent", lambda versions, new: versions.filter(pk=new.pk))


def old_version_keeps_its_environment(monkeypatch):
    _keep_per_version(monkeypatch, "environment", lambda versions, new: versions.exclude(pk=new.pk))


def table_limits_only_its_own_version(monkeypatch):
    monkeypatch.setattr(publish, "apply_stated_consent", lambda study: None)


def renamed_and_changed_is_a_new_person(monkeypatch):
    """Within a study, only the name or a file's exact bytes recognize someone."""
    find = recognition.find_overlaps

    def known_by(participant):
        files = SourceFile.objects.filter(key__parent=participant.key_id)
        return {participant.name, *fingerprints.file_digests(files)}

    def by_name_or_bytes(study):
        def is_missed(overlap):
            own = known_by(Participant.objects.get(pk=overlap.own.participant))
            places = [each.participant for each in overlap.earlier]
            earlier = Participant.objects.filter(pk__in=places, study__series=study.series)
            return earlier and not any(own & known_by(each) for each in earlier)

        return {each for each in find(study) if not is_missed(each)}

    monkeypatch.setattr(recognition, "find_overlaps", by_name_or_bytes)
    monkeypatch.setattr(recognition._Matcher, "_ask", lambda *_: None)


def each_version_has_its_own_budget(monkeypatch):
    """As above, with a newcomer starting at zero, and a query charging its own version alone."""
    renamed_and_changed_is_a_new_person(monkeypatch)
    ledger, balance = identity.ledger, identity.ledger.balance

    def of_this_version(analyst, study):
        spent = ledger.from_micro(max(each.spent_micro for each in study.participants.all()))
        left = balance(analyst, study)
        return replace(left, spent=spent, budget=left.total - spent)

    def charging_one_version(analyst, queried, answer, lost=()):
        others = Person.objects.exclude(participants__study__in=queried).exclude(pk__in=lost)
        before = list(others)
        spend(analyst, queried, answer, lost)
        Person.objects.bulk_update(before, ["spent_micro"])

    spend = ledger._spend
    monkeypatch.setattr(ledger, "_spend", charging_one_version)
    monkeypatch.setattr(ledger, "charged_micro", lambda *groups: 0)
    monkeypatch.setattr(ledger, "balance", of_this_version)


def withdrawal_bars_only_exact_files(monkeypatch):
    def file_digests(person):
        return [
            fingerprints.keyed(each.study, digest)
            for each in person.participants.all()
            for digest in fingerprints.file_digests(
                SourceFile.objects.filter(key__parent=each.key_id)
            )
        ]

    monkeypatch.setattr(withdraw, "fingerprints_of", file_digests)
    monkeypatch.setattr(recognition._Matcher, "_withdrawn_names", lambda matcher: {})


def upload_again_loses_the_rules(monkeypatch):
    monkeypatch.setattr(new_version, "start_study", studies.create_study)
    monkeypatch.setattr(identity, "first_holders", lambda study, overlaps: ())


def upload_again_has_new_people(monkeypatch):
    find = recognition.find_overlaps

    def within_the_study(study):
        versions = {None, *studies.versions_of(study).values_list("pk", flat=True)}

        def own(places):
            return frozenset(each for each in places if each.study in versions)

        return {replace(o, earlier=own(o.earlier), personal=own(o.personal)) for o in find(study)}

    monkeypatch.setattr(recognition, "find_overlaps", within_the_study)
    monkeypatch.setattr(recognition._Matcher, "_same_folder", lambda matcher, other: False)


def exact_answer_has_no_receipt(monkeypatch):
    monkeypatch.setattr(queries, "record_receipts", lambda *_, **__: None)


FAULTS = [
    Fault(new_version_widens_consent, Promise.CONSENT),
    Fault(renamed_and_changed_is_a_new_person, Promise.NARROWING),
    Fault(renamed_and_changed_is_a_new_person, Promise.WITHDRAWAL),
    Fault(each_version_has_its_own_budget, Promise.BUDGET),
    Fault(withdrawal_bars_only_exact_files, Promise.WITHDRAWAL),
    Fault(table_limits_only_its_own_version, Promise.CONSENT),
    Fault(old_version_keeps_its_environment, Promise.ENVIRONMENT),
    Fault(upload_again_loses_the_rules, Promise.RULES),
    Fault(upload_again_has_new_people, Promise.NARROWING),
    Fault(exact_answer_has_no_receipt, Promise.RECEIPT),
    Fault(exact_answer_has_no_receipt, Promise.NOTICE),
]
