"""The catalogue's search index."""

from django.db import models

from repository.studies.models import Study


class Facet(models.Model):
    """One public fact by which a published study can be found. It can always be rebuilt."""

    study = models.ForeignKey(Study, models.CASCADE, related_name="facets")
    name = models.CharField(max_length=20)
    value = models.CharField(max_length=200)

    class Meta:
        indexes = [models.Index(fields=["name", "value"])]
