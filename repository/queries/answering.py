"""The worker's part of a query."""

from dataclasses import astuple
from statistics import fmean

from analytics.pipelines.registry import find_measure
from policies.privacy.mean import private_mean
from repository.jobs.models import State
from repository.jobs.services import Handler
from repository.queries.measures import measures_of
from repository.queries.models import Answer
from repository.queries.services import downloadable_inputs, exact_access
from repository.studies.models import Participant
from repository.vault.keys import seal


def compute(answer_id: str) -> None:
    pending = Answer.objects.filter(pk=answer_id, state=State.PENDING)
    if not (answer := pending.first()):
        return
    pipeline, measure = find_measure(answer.measure)
    studies, user = list(answer.studies.all()), answer.exact_for
    inputs = downloadable_inputs(user, studies, pipeline) if user else None
    if user and inputs is None:
        give_up(answer_id)
        return
    participants = Participant.objects.filter(study__in=studies).select_related("key", "study")
    seen_by = {study.pk: exact_access(user, study) for study in studies} if user else {}
    values = [
        measures_of(p, pipeline, seen_by.get(p.study_id)).get(measure.name) for p in participants
    ]
    if user or not values:
        present = [value for value in values if value is not None]
        numbers = (fmean(present),) * 3 if present else None
    else:
        numbers = astuple(private_mean(values, measure.low, measure.high, float(answer.epsilon)))
    # Only the first draw to be stored is ever seen, however often the job runs.
    result = seal(answer.key, "result", {"numbers": numbers, "inputs": inputs})
    pending.update(state=State.DONE, sealed_result=result)


def give_up(answer_id: str) -> None:
    Answer.objects.filter(pk=answer_id, state=State.PENDING).update(state=State.FAILED)


HANDLER = Handler(compute, give_up)
