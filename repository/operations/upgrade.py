"""Finishes the upgrade of studies that release 0.1.0 stored. It needs their keys and recordings.

Each study is done in one transaction, oldest first, so an interrupted upgrade goes on where it was.
"""

import logging
from contextlib import suppress
from dataclasses import replace

from django.db import transaction
from django.db.models import F
from django.urls import reverse

from ingest.content_fingerprints import content_fingerprints
from repository.access.gateway import Access, PrivateView
from repository.access.generalized_attributes import regroup_published
from repository.access.policy import Policy
from repository.access.policy_versions import confirming, save_choices
from repository.access.study_contents import StudyContents
from repository.access.version_terms import tighten_versions
from repository.audit.models import Event
from repository.audit.services import Action
from repository.catalogue.facets import index_versions
from repository.checkouts.models import Receipt
from repository.checkouts.receipts import grant_types
from repository.notices.services import notify_owners
from repository.participants.consent import apply_stated_consent, record_inherited_consent
from repository.participants.recognition import Recognition, recognize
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


def upgrade_studies() -> None:
    waiting = Study.objects.filter(needs_upgrade=True)
    for study in waiting.order_by(F("published_at").asc(nulls_last=True)):
        logger.warning("Upgrading %s: fingerprinting its recordings, once.", study.slug)
        _fingerprint(study)
        with transaction.atomic():
            if study.published_at:
                _link(lock_versions(study))
            waiting.filter(pk=study.pk).update(needs_upgrade=False)


def _fingerprint(study: Study) -> None:
    files = complete_files(study)
    episodes = Episode.objects.filter(participant__study=study, fingerprints=None)
    for episode in episodes.select_related("participant__key", "recording"):
        texts = file_digests(files[path] for path in episode.plan.paths if path in files)
        if summary := episode.summary:
            texts += stream_statistics(summary)
            with suppress(Damaged), open_stored(episode) as recording:  # `verify` reports damage
                texts += content_fingerprints(recording)
        with transaction.atomic():
            store_fingerprints(study, episode, texts)


def _link(study: Study) -> None:
    """Treat the study as if it were published now, except that nothing can stop it."""
    found = recognize(study)
    doubtful = _limit_unknown_people(found)
    link_people(found)
    apply_stated_consent(study)
    tighten_versions(study, study.environment, study.consent, study.budget_micro)
    _record_withheld_names(study)
    _add_receipts_for_exact_answers(study)
    regroup_published(study)
    record_inherited_consent(study, "another upload of the same people")
    index_versions(study)
    withdrawn = study.participants.filter(episodes__shared__person__withdrawn_at__isnull=False)
    for participant in withdrawn.distinct():
        forget_results(participant)
    if doubtful or withdrawn.exists() or _missed_a_withdrawal(study):
        body = (
            "This study may hold someone who has withdrawn or narrowed their consent under "
            "another name. Recordings that are known to be withdrawn are held back, and people "
            "who could not be told apart give only statistics. Check the participants: withdraw "
            "whoever has withdrawn, and declare new consent for whoever may share."
        )
        page = reverse("participants", args=[study.slug])
        notify_owners(study, f"Check the participants: {study.title}", body, page)


def _limit_unknown_people(found: Recognition) -> bool:
    """Limit those whom nobody can identify, if one of the missing was limited. Return if so."""
    series = found.study.series
    known = {pk for people in found.people.values() for pk in people}
    earlier = Participant.objects.filter(
        study__series=series, study__version__lt=found.study.version
    )
    missing = earlier.exclude(person__in=found.study.participants.values("person"))
    if not any(
        p.aggregate_only
        for p in missing.select_related("key", "person", "study")
        if p.person_id not in known
    ):
        return False
    unknown = Person.objects.filter(participants__in=found.unanswered)
    for person in (unknown := unknown.exclude(participants__in=earlier)):
        person.narrow(series)
    return bool(unknown)


def _missed_a_withdrawal(study: Study) -> bool:
    events = Event.objects.filter(action=Action.WITHDRAWN, at__gt=study.published_at)
    counts = {v.pk: events.filter(study=v.slug).count() for v in published_versions(study)}
    return counts[study.pk] < max(counts.values())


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
    if choices.labels is not None and policy.others:
        contents = StudyContents.of(study)
        present = confirming(policy, choices, contents, (), ()).withheld
        withheld = sorted(set(present) - {*choices.labels, *(choices.attributes or ())})
        save_choices(None, policy, replace(choices, withheld=withheld))
