"""Shorthand for asking a question and reading what it cost."""

from decimal import Decimal

from repository.queries import services

CADENCE, AGE = "steps.cadence_spm", "participants.age"


def ask(user, study, epsilon, measure=CADENCE):
    return services.ask(user, [study.slug], measure, "mean", Decimal(epsilon))


def spent(study):
    return {Decimal(p.spent_micro) / 10**6 for p in study.participants.all()}
