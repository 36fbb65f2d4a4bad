"""Searching the catalogue, for the pages and the API alike."""

import django_filters
from django.db.models import Q, QuerySet

from ingest.study.manifest import Environment
from repository.studies.models import Study


class StudyFilter(django_filters.FilterSet):  # type: ignore[misc]
    q = django_filters.CharFilter(method="search", label="Search")
    environment = django_filters.ChoiceFilter(
        choices=[(place.value, place.value) for place in Environment], empty_label="any"
    )

    def search(self, studies: QuerySet[Study], name: str, text: str) -> QuerySet[Study]:
        for word in text.split()[:10]:
            anywhere = Q()
            for field in ("title", "description", "device", "placement"):
                anywhere |= Q(**{f"{field}__icontains": word})
            studies = studies.filter(anywhere)
        return studies
