"""The basket: studies set aside to check out together, stored in the Django session."""

from django.http import HttpRequest

from ingest.errors import InputError
from repository.studies.services import MAX_STUDIES, find_study


def basket_of(request: HttpRequest) -> list[str]:
    return list(request.session.get("basket", ()))


def put_in_basket(request: HttpRequest, slug: str) -> None:
    slugs = list(dict.fromkeys([*basket_of(request), find_study(request.user, slug).slug]))
    if len(slugs) > MAX_STUDIES:
        raise InputError(f"A basket holds up to {MAX_STUDIES} studies. Check these out first.")
    request.session["basket"] = slugs


def take_from_basket(request: HttpRequest, *slugs: str) -> None:
    request.session["basket"] = [slug for slug in basket_of(request) if slug not in slugs]
