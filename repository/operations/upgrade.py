"""Finishes the upgrade of studies that release 0.1.0 stored. It needs their keys and recordings.

Each study is done in one transaction, oldest first, so an interrupted upgrade goes on where it was.
"""

import logging
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from django.db import InterfaceError, OperationalError, transaction
from django.db.models import F
from django.urls import reverse
from django.utils import timezone

from ingest.content_fingerprints import content_fingerprints
from repository.access.gateway import Access, PrivateView
from repository.access.generalized_attributes import regroup_published
from repository.access.policy import Policy
from repository.access.policy_versions import confirming, save_choices
from repository.access.study_contents import StudyContents
from repository.access.version_terms import tighten_versions
from repository.audit.models import Event
from repository.audit.services import Action, record
from repository.catalogue.facets import index_study, index_versions
from repository.checkouts.models import Receipt
from repository.checkouts.receipts import grant_types
from repository.errors import Unavailable
from repository.notices.services import notify_owners
from repository.participants.consent import apply_stated_consent, record_inherited_consent
from repository.participants.models import Withdrawal
from repository.participants.recognition import Recognition, normalized_name, recognize
from repository.queries.identity import link_people
from repository.queries.models import Query
from repository.queries.permissions import types_read
from repository.queries.services import forget_results
from repository.studies.models import Episode, Participant, Person, Study
from repository.studies.recordings import open_stored
from repository.studies.services import lock_versions, published_versions
from repository.uploads.fingerprints import file_digests, store_fingerprints, stream_statistics
from repository.uploads.originals import complete_files
from repository.vault.keys import Damaged

logger = logging.getLogger(__name__)

_FAILED_REASON = (
    "The server's upgrade could not read this study, and so cannot tell what its people agreed "
    "to. Ask the operator to repair it, then ask a moderator to restore it."
)
_CHECK_PARTICIPANTS = (
    "This study may hold someone who has withdrawn or narrowed their consent under another name. "
    "Recordings that are known to be withdrawn are held back, and people who could not be told "
    "apart may give only statistics. Check the participants of every version: withdraw whoever "
    "has withdrawn, and declare new consent for whoever may share."
)


def upgrade_studies() -> None:
    """Upgrade each study that needs it. One that fails is taken down, and tried again next time."""
    waiting = Study.objects.filter(needs_upgrade=True)
    studies = list(waiting.order_by(F("published_at").asc(nulls_last=True), "pk"))
    for number, study in enumerate(studies, 1):
        logger.warning("Upgrading study %d of %d, %s.", number, len(studies), study.slug)
        try:
            _upgrade(study)
        except (Unavailable, OperationalError, InterfaceError, OSError):
            raise  # the storage or the database is at fault, and not the study
        except Exception:
            logger.exception("%s could not be upgraded. Run `earshare verify`.", study.slug)
            _take_down(study)


def _upgrade(study: Study) -> None:
    _fingerprint(study)
    with transaction.atomic():
        study = lock_versions(study)
        _record_withheld_names(study)
        if study.published_at:
            _link(study)
        Study.objects.filter(pk=study.pk).update(needs_upgrade=False)


@transaction.atomic
def _take_down(study: Study) -> None:
    """Close every version, since any of them may owe a limit to the one that cannot be read."""
    if study.published_at:
        for each in published_versions(study).filter(taken_down_at=None):
            each.taken_down_at, each.taken_down_for = timezone.now(), _FAILED_REASON
            each.save(update_fields=["taken_down_at", "taken_down_for"])
            record(None, Action.STUDY_TAKEN_DOWN, each.slug)
            page = reverse("manage", args=[each.slug])
            notify_owners(each, f"Taken down: {each.title}", _FAILED_REASON, page)


def _fingerprint(study: Study) -> None:
    files = complete_files(study)
    episodes = Episode.objects.filter(participant__study=study).select_related("participant__key")
    digests, holders = {}, defaultdict(set)
    for episode in episodes:
        digests[episode.pk] = file_digests(files[p] for p in episode.plan.paths if p in files)
        for digest in digests[episode.pk]:
            holders[digest].add(episode.participant_id)
    for episode in episodes.filter(fingerprints=None).select_related("recording"):
        # A withdrawal blocked even a file that everyone has, which must not hold back the others.
        texts = [each for each in digests[episode.pk] if len(holders[each]) == 1]
        if summary := episode.summary:
            texts += stream_statistics(summary)
            with suppress(Damaged), open_stored(episode) as recording:  # `verify` reports damage
                texts += content_fingerprints(recording)
        with transaction.atomic():
            store_fingerprints(study, episode, texts)


def _link(study: Study) -> None:
    """Treat the study as if it were published now, except that nothing can stop it."""
    found = recognize(study)
    earlier = list(published_versions(study).filter(needs_upgrade=False))
    unlinked = [each for each in earlier if _were_unlinked(found, each)]
    _separate_namesakes(found, earlier)
    link_people(found)
    doubtful = _maybe_withdrawn(found, unlinked) | _maybe_narrowed(found, earlier)
    for person in Person.objects.filter(pk__in=doubtful):
        person.narrow(study.series)
    apply_stated_consent(study)
    tighten_versions(study, study.environment, study.consent, study.budget_micro)
    _add_receipts_for_exact_answers(study)
    regroup_published(study)
    for changed in record_inherited_consent(study, "another upload of the same people"):
        index_study(changed)
    index_versions(study)
    for participant in _holding_withdrawn_recordings(study):
        forget_results(participant)
    if doubtful or any(_missed_a_withdrawal(study, each) for each in earlier):
        page = reverse("participants", args=[study.slug])
        notify_owners(study, f"Check the participants: {study.title}", _CHECK_PARTICIPANTS, page)


def _people(study: Study) -> set[int]:
    return set(Person.objects.filter(participants__study=study).values_list("pk", flat=True))


def _were_unlinked(found: Recognition, version: Study) -> bool:
    """Tell whether release 0.1.0 failed to see who was who in these two versions."""
    theirs = _people(version)
    recognized = (
        theirs.intersection(found.people[p.pk]) - {p.person_id} for p in found.participants
    )
    return any(recognized) or theirs.isdisjoint(_people(found.study))


def _separate_namesakes(found: Recognition, earlier: list[Study]) -> None:
    """Part those who were joined by name, where the recordings show that people were renumbered.

    Otherwise a withdrawal would destroy someone else's recordings, and leave the person's own.
    """
    before = set().union(*map(_people, earlier))
    claimed = {pk for people in found.people.values() for pk in people}
    for each in found.participants:
        known = set(found.people[each.pk])
        if each.person_id in before - known and (known & before or each.person_id in claimed):
            joined = each.person_id
            person = Person.objects.get(pk=joined)
            person.pk = None  # a copy, so that both keep the limits and the spending
            person.save()
            later = Participant.objects.filter(study__series=found.study.series, person=joined)
            later.filter(study__needs_upgrade=True).update(person=person)
            each.person = person


def _maybe_withdrawn(found: Recognition, unlinked: list[Study]) -> set[int]:
    """Return whoever could be someone who withdrew, which left only file digests and a name."""
    study = found.study
    withdrawals = Withdrawal.objects.filter(study__series=study.series)
    names = {normalized_name(each.name) for each in withdrawals.select_related("study__key")}
    suspects = [each for each in found.unanswered if normalized_name(each.name) in names]
    suspects += _holding_withdrawn_recordings(study)
    people = set(Person.objects.filter(participants__in=suspects).values_list("pk", flat=True))
    for version in unlinked:
        for left, other in ((version, study), (study, version)):
            if _withdrawals(left, since=left):
                people |= _people(other) - _people(left)
    return people


def _maybe_narrowed(found: Recognition, earlier: list[Study]) -> set[int]:
    """Return the unknown people if a missing one is limited, and the other way round."""
    everyone = Participant.objects.select_related("key", "person", "study")
    before = everyone.filter(study__in=earlier)
    missing = before.exclude(person__in=found.study.participants.values("person"))
    unknown = everyone.filter(pk__in=[each.pk for each in found.unanswered])
    unknown = unknown.exclude(person__in=before.values("person"))
    return {
        each.person_id
        for limited, others in ((missing, unknown), (unknown, missing))
        if any(each.aggregate_only for each in limited)
        for each in others
        if each.person_id and not each.aggregate_only
    }


def _holding_withdrawn_recordings(study: Study) -> list[Participant]:
    holding = study.participants.filter(episodes__shared__person__withdrawn_at__isnull=False)
    return list(holding.distinct())


def _missed_a_withdrawal(study: Study, earlier: Study) -> bool:
    """Tell whether someone left only one of two versions, and the other has people of its own."""
    return any(
        _withdrawals(left, since=study) > _withdrawals(other, since=study)
        and _people(other) - _people(left)
        for left, other in ((earlier, study), (study, earlier))
    )


def _withdrawals(study: Study, *, since: Study) -> int:
    """Count the withdrawals from a study after `since` was published."""
    events = Event.objects.filter(action=Action.WITHDRAWN, study=study.slug)
    return events.filter(at__gt=since.published_at).count()


def _add_receipts_for_exact_answers(study: Study) -> None:
    """Record the exact answers that were given. Each covered everyone; its levels were not kept."""
    given = Query.objects.filter(answer__studies=study, answer__exact_for__isnull=False)
    for query in given.exclude(released_at=None).select_related("answer__key", "analyst"):
        access, plan = Access.of(query.analyst, study), query.answer.plan
        types = types_read(access, plan)
        if plan.script:
            types |= PrivateView.from_json(plan.views[study.slug]).data_types
        grant_types(query.analyst, study, types)
        same = {"user": query.analyst, "query": query.pk, "created_at": query.released_at}
        Receipt.objects.bulk_create(
            Receipt(participant=each, data_type=data_type, level="up to full", **same)
            for each in study.participants.all()
            for data_type in types
        )


def _record_withheld_names(study: Study) -> None:
    """Note which labels and attributes the contributor left out, for the other versions."""
    policy = Policy.of(study)
    choices = policy.choices
    if choices.labels is not None:
        contents = StudyContents.of(study)
        present = confirming(policy, choices, contents, (), ()).withheld
        withheld = sorted(set(present) - {*choices.labels, *(choices.attributes or ())})
        save_choices(None, policy, replace(choices, withheld=withheld))
