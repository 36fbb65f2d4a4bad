"""Sets, moves or lifts a study's embargo."""

from datetime import date, timedelta

from django.db import transaction
from django.utils import timezone

from ingest.errors import InputError
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.errors import Conflict
from repository.studies import services
from repository.studies.models import Study

MAX_EMBARGO = timedelta(days=3 * 366)


@transaction.atomic
def set_embargo(user: User, slug: str, until: date | None) -> None:
    """Set, move or lift an embargo. A study that is already open cannot be given one."""
    study, today = services.lock_study(services.own_study(user, slug)), timezone.now().date()
    if until == study.embargo_until or not (until or study.embargoed):
        return
    if study.published_at and not study.embargoed:
        raise Conflict("The study is already open. To give out less, tighten its policy.")
    if until and not today < until <= today + MAX_EMBARGO:
        raise InputError("An embargo must end between tomorrow and three years from now.")
    # Other versions hold the same recordings, so those that would open sooner are extended too.
    sooner = services.versions_of(study).filter(
        embargo_until__range=(today + timedelta(1), until or today)
    )
    for each in {study, *sooner}:
        Study.objects.filter(pk=each.pk).update(embargo_until=until)
        record(user, Action.STUDY_CHANGED, each.slug, embargo_until=until and until.isoformat())
