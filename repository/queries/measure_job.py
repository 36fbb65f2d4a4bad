"""Computes each participant's measures once, in the sandbox, and stores them encrypted."""

import hashlib
import json
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from django.conf import settings
from django.db import transaction

from analytics.pipelines.interface import Pipeline
from analytics.pipelines.registry import PIPELINES
from analytics.sandbox.pipeline_job import measure_subsets
from analytics.sandbox.runner import ChildFailed
from policies.access_levels import Level
from policies.release import Release
from repository.access.gateway import Access
from repository.access.policy import Policy
from repository.accounts.models import User
from repository.jobs.services import JobKind, enqueue_once
from repository.queries.label_filter import Groups, group_labels
from repository.queries.models import StoredMeasures
from repository.queries.permissions import for_exact_answers
from repository.studies.models import Episode, Participant, Study
from repository.studies.recordings import readable, redacted_recording, stored_recording
from repository.vault.keys import seal, unseal

logger = logging.getLogger(__name__)

MAX_LABELS = 1000  # for one participant; more would be a transcript, not categories

# By own label, or by the `measures_key` of several. "" stands for all their episodes.
ByLabel = Mapping[str, Mapping[str, float | None]]


@dataclass(frozen=True)
class PipelineInput:
    """What a pipeline reads of one participant: everything, or what one requester may download."""

    participant: Participant
    pipeline: Pipeline
    releases: Mapping[Episode, Release] | None = None
    groups: Groups = field(default_factory=dict)  # the labels under each common label

    @classmethod
    def for_requester(cls, access: Access, participant: Participant, pipeline: Pipeline) -> Self:
        allowed = [access.episode(episode) for episode in _episodes(participant)]
        whole = all(
            all(stream.level is Level.FULL and stream.is_whole for stream in each.streams)
            and each.release.labels == _labels(each.episode)
            for each in allowed
        )
        releases = {each.episode: each.release for each in allowed if each.release.forms}
        labels = {label for each in releases.values() for label in each.labels}
        groups = group_labels(access.policy, labels)
        return cls(participant, pipeline, None if whole else releases, groups)

    @property
    def name(self) -> str:
        """The key of the stored measures. It omits the episodes, which publishing has frozen."""
        if self.releases is None:
            return cache_name(self.pipeline, self.participant.study)
        forms = {str(e.pk): each.unmapped().to_json() for e, each in self.releases.items()}
        described = json.dumps(
            [cache_name(self.pipeline, self.participant.study), forms], sort_keys=True
        )
        return hashlib.sha256(described.encode()).hexdigest()

    def stored(self) -> ByLabel | None:
        """Return the stored measures, unless a group of labels has yet to be measured."""
        row = StoredMeasures.objects.filter(participant=self.participant, inputs=self.name).first()
        found = dict(unseal(self.participant.key, "measures", row.sealed_values)) if row else None
        return found if found is not None and has_groups(found, self.groups) else None

    @transaction.atomic
    def store(self, measures: ByLabel) -> None:
        """Store measures, or add new groups' to those stored. A group that failed is left empty."""
        key = self.participant.key
        row, new = StoredMeasures.objects.select_for_update().get_or_create(
            participant=self.participant,
            inputs=self.name,
            defaults={"sealed_values": seal(key, "measures", measures)},
        )
        if not new and (earlier := unseal(key, "measures", row.sealed_values)) != FAILED:
            added = {name: measures.get(name, {}) for name in _joint_keys(self.groups)}
            row.sealed_values = seal(key, "measures", added | earlier)
            row.save(update_fields=["sealed_values"])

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
        for name, group in _joint_keys(self.groups).items():
            chosen[name] = tuple(sorted({number for label in group for number in numbers[label]}))
        subsets = list(dict.fromkeys(chosen.values()))
        # The same kinds that a query's access is checked for.
        kinds = self.pipeline.kinds_read(self.participant.study.sensors)
        found = measure_subsets(
            self.pipeline, recordings, subsets, settings.INSTALLATION.scratch, kinds
        )
        return {label: found[subsets.index(subset)] for label, subset in chosen.items()}


def measures_key(labels: Iterable[str]) -> str:
    """Name the measures of the episodes that have any of these labels."""
    return "\0".join(sorted(labels))


def has_groups(measures: ByLabel, groups: Groups) -> bool:
    return measures == FAILED or _joint_keys(groups).keys() <= measures.keys()


def labels_of(participant: Participant) -> set[str]:
    return {label for each in readable(participant.episodes.all()) for label in _labels(each)}


def _joint_keys(groups: Groups) -> dict[str, frozenset[str]]:
    """Return the groups that need measuring. One of a single label has that label's measures."""
    return {measures_key(group): group for group in groups.values() if len(group) > 1}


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
        groups = group_labels(Policy.of(participant.study), labels_of(participant))
        return PipelineInput(participant, PIPELINES[name], groups=groups)
    access = for_exact_answers(Access.of(User.objects.get(pk=user_id), participant.study))
    return PipelineInput.for_requester(access, participant, PIPELINES[name])


def _episodes(participant: Participant) -> list[Episode]:
    read = readable(participant.episodes.all())
    return list(read.select_related("recording").order_by("pk"))


def _labels(episode: Episode) -> frozenset[str]:
    return frozenset(summary.labels if (summary := episode.summary) else ())


FAILED: dict[str, Any] = {"": {}}  # distinct from a success, which names each measure
