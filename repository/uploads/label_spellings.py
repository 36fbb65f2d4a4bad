"""Gives each label one spelling in a study whose episodes were read separately."""

from dataclasses import replace

from django.db import transaction

from ingest.study.labels.spelling import Spellings
from repository.jobs.models import State
from repository.studies.models import Episode, Study
from repository.uploads.originals import complete_files
from repository.uploads.plan_study_job import delete_episode, queue_episode


@transaction.atomic
def unify_labels(study: Study) -> None:
    """Once a draft's last episode is read, queue again those that spell a label another way.

    The spellings are chosen as `earshare validate` chooses them. Call this in the transaction that
    finishes an episode, so that the draft is never ready in between.
    """
    # The lock makes one of two workers that finish together see the other's episode.
    draft = Study.objects.select_for_update().filter(pk=study.pk, published_at=None).first()
    episodes = Episode.objects.filter(participant__study=study)
    if draft is None or episodes.filter(state=State.PENDING).exists():
        return
    planned = [(each.plan, each) for each in episodes.select_related("participant__key")]
    spellings = Spellings(plan.label for plan, _ in planned)
    for plan, episode in sorted(planned, key=lambda pair: pair[0].files[0].path):
        labels = summary.labels if (summary := episode.summary) else ()
        spellings.add(labels)
        wanted = tuple(spellings[label] for label in labels)
        if wanted in (labels, plan.spellings):
            continue
        files, respelled = complete_files(study, plan.paths), replace(plan, spellings=wanted)
        delete_episode(episode.pk)
        queue_episode(study, episode.participant, respelled, episode.inputs, files)
