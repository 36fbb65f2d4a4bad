"""Records a DOI that the contributor registered elsewhere."""

import re

from django.db import transaction

from ingest.errors import InputError, quoted
from repository.accounts.models import User
from repository.audit.services import Action, record
from repository.studies import services
from repository.studies.models import Study

_DOI = re.compile(
    r"(?:doi:\s*|https?://(?:dx\.)?doi\.org/)?(10\.\d{4,9}/[!-~]{1,180})", re.I | re.A
)


@transaction.atomic
def set_doi(user: User, slug: str, text: str) -> None:
    """Set or clear this version's DOI. EarShare does not register DOIs itself."""
    study, found = services.own_study(user, slug), _DOI.fullmatch(text.strip())
    if text.strip() and not found:
        raise InputError(f"{quoted(text)} is not a DOI. Write it as 10.1234/abcd.")
    if (doi := found[1] if found else "") != study.doi:
        Study.objects.filter(pk=study.pk).update(doi=doi)
        record(user, Action.STUDY_CHANGED, slug, doi=doi)
