"""Computes each participant's measures once, in the sandbox, and stores them encrypted."""

import hashlib
import json
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from django.conf import settings

from analytics.pipelines.interface import Pipeline
from analytics.pipelines.registry import PIPELINES
from analytics.sandbox.pipeline_job import measure_subsets
from analytics.sandbox.runner import ChildFailed
from policies.access_levels import Level
from policies.release import Release
from repository.access.gateway import Access
from repository.accounts.models import User
from repository.jobs.services import JobKind, enqueue_once
from repository.queries.models import StoredMeasures
from repository.queries.permissions import for_exact_answers
from repository.studies.models import Episode, Participant, Study
from repository.studies.recordings import readable, redacted_recording, stored_recording
from repository.vault.keys import seal, unseal

logger = logging.getLogger(__name__)

MAX_LABELS = 1000  # for one participant; more would be a transcript, not categories

ByLabel = Mapping[str, Mapping[str, float | None]]  # "" stands for all their episodes


@dataclass(frozen=True)
class PipelineInput:
    """What a pipeline reads of one participant: everything, or what one requester may download."""

    participant: Participant
    pipeline: Pipeline
    releases: Mapping[Episode, Release] | None = None

    @classmethod
    def for_requester(cls, access: Access, participant: Participant, pipeline: Pipeline) -> Self:
        allowed = [access.episode(episode) for episode in _episodes(participant)]
        whole = all(
            all(stream.level is Level.FULL and stream.is_whole for stream in each.streams)
            and each.release.labels == _labels(each.episode)
            for each in allowed
        )
        releases = {each.episode: each.release for each in allowed if each.release.forms}
        return cls(participant, pipeline, None if whole else releases)

    @property
    def name(self) -> str:
        """The key of the stored measures. It omits the episodes, which publishing has frozen."""
        if self.releases is None:
            return cache_name(self.pipeline, self.participant.study)
        forms = {str(episode.pk): each.to_json() for episode, each in self.releases.items()}
        described = json.dumps(
            [cache_name(self.pipeline, self.participant.study), forms], sort_keys=True
        )
        return hashlib.sha256(described.encode()).hexdigest()

    def stored(self) -> ByLabel | None:
        row = StoredMeasures.objects.filter(participant=self.participant, inputs=self.name).first()
        return dict(unseal(self.participant.key, "measures", row.sealed_values)) if row else None

    def store(self, measures: ByLabel) -> None:
        sealed = seal(self.participant.key, "measures", measures)
        StoredMeasures.objects.get_or_create(
            participant=self.participant, inputs=self.name, defaults={"sealed_values": sealed}
        )

    def compute(self) -> ByLabel:
        """Run the pipeline on all episodes and on each label's. Raise `ChildFailed` on failure."""
        episodes = _episodes(self.participant) if self.releases is None else list(self.releases)
        numbers, recordings = defaultdict(list), list[Iterator[bytes]]()
        for number, episode in enumerate(episodes):
            release = None if self.releases is None else self.releases[episode]
            labels = release.labels if release else _labels(episode)
            for label in {"", *labels}:
                numbers[label].append(number)
            recordings.append(
                redacted_recording(episode, release) if release else stored_recording(episode)
            )
        chosen = {label: tuple(numbers[label]) for label in sorted(numbers)[: MAX_LABELS + 1]}
        subsets = list(dict.fromkeys(chosen.values()))
        # The same kinds that a query's access is checked for.
        kinds = self.pipeline.kinds_read(self.participant.study.sensors)
        found = measure_subsets(
            self.pipeline, recordings, subsets, settings.INSTALLATION.scratch, kinds
        )
        return {label: found[subsets.index(subset)] for label, subset in chosen.items()}


def cache_name(pipeline: Pipeline, study: Study) -> str:
    kinds = sorted(pipeline.kinds_read(study.sensors))
    return " ".join([pipeline.name, str(pipeline.version), *kinds])


def queue_measure_job(participant: Participant, pipeline: Pipeline, seen_by: User | None) -> None:
    subject = f"{participant.pk.hex} {pipeline.name} {seen_by.pk if seen_by else ''}"
    enqueue_once(JobKind.MEASURE_PARTICIPANT, subject)


def measure_participant(subject: str) -> None:
    """Compute and store a participant's measures. A failed run is stored as no measures.

    An error, or the time that trying again would take, would tell an analyst about one person.
    """
    if (wanted := _parse_subject(subject)) and wanted.stored() is None:
        try:
            wanted.store(wanted.compute())
        except ChildFailed as failure:
            logger.warning("The %s pipeline %s for a participant.", wanted.pipeline.name, failure)
            wanted.store(FAILED)


def give_up(subject: str) -> None:
    if wanted := _parse_subject(subject):
        wanted.store(FAILED)


def _parse_subject(subject: str) -> PipelineInput | None:
    participant_id, name, user_id = [*subject.split(" "), "", ""][:3]
    participants = Participant.objects.select_related("key", "person", "study__key")
    if name not in PIPELINES or not (participant := participants.filter(pk=participant_id).first()):
        return None
    if not user_id:
        return PipelineInput(participant, PIPELINES[name])
    access = for_exact_answers(Access.of(User.objects.get(pk=user_id), participant.study))
    return PipelineInput.for_requester(access, participant, PIPELINES[name])


def _episodes(participant: Participant) -> list[Episode]:
    read = readable(participant.episodes.all())
    return list(read.select_related("recording").order_by("pk"))


def _labels(episode: Episode) -> frozenset[str]:
    return frozenset(summary.labels if (summary := episode.summary) else ())


FAILED: dict[str, Any] = {"": {}}  # distinct from a success, which names each measure
