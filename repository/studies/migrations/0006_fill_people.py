"""Moves into each person's record all that can be moved without their keys."""

from collections import defaultdict
from typing import Any

from django.db import migrations
from django.db.models import Count, F
from django.utils import timezone


def move_narrowings(apps: Any, _: Any) -> None:
    """A participant's second consent record was always a narrowing."""
    participants = apps.get_model("studies", "Participant").objects
    narrowed = participants.annotate(records=Count("consents")).filter(records__gt=1)
    people = apps.get_model("studies", "Person").objects
    people.filter(pk__in=narrowed.values("person")).update(narrowed=True)


def move_withdrawals(apps: Any, _: Any) -> None:
    """Give the blocked files to one withdrawn person, since nothing says whose each was."""
    digests = list(apps.get_model("uploads", "BarredFile").objects.values_list("pk", flat=True))
    if digests:
        person = apps.get_model("studies", "Person").objects.create(withdrawn_at=timezone.now())
        fingerprint = apps.get_model("studies", "Fingerprint")
        rows = (fingerprint(person=person, digest=digest[:32]) for digest in digests)
        fingerprint.objects.bulk_create(rows, batch_size=500)


def charge_every_version(apps: Any, _: Any) -> None:
    """Add to each person what was spent on the versions of their studies that lack them."""
    by_study, by_series, cost = defaultdict(set), defaultdict(set), {}
    charges = apps.get_model("queries", "Charge").objects
    for study, series, answer, micro in charges.values_list(
        "study", "study__series", "answer", "epsilon_micro"
    ):
        by_study[study].add(answer)
        by_series[series].add(answer)
        cost[answer] = micro
    places = defaultdict(list)
    participants = apps.get_model("studies", "Participant").objects.exclude(person=None)
    for person, study, series in participants.values_list("person", "study", "study__series"):
        places[person].append((study, series))
    people = apps.get_model("studies", "Person").objects
    for person, own in places.items():
        due = set().union(*(by_series[series] for _, series in own))
        if unpaid := due.difference(*(by_study[study] for study, _ in own)):
            people.filter(pk=person).update(
                spent_micro=F("spent_micro") + sum(cost[a] for a in unpaid)
            )


class Migration(migrations.Migration):
    dependencies = [
        ("studies", "0005_people"),
        ("participants", "0002_website"),
        ("queries", "0003_production"),
        ("uploads", "0004_production"),
    ]

    operations = [
        migrations.RunPython(move_narrowings),
        migrations.RunPython(move_withdrawals),
        migrations.RunPython(charge_every_version),
    ]
