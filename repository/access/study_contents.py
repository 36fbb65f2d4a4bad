"""The streams, labels and attributes in a study. Only its contributor may see them."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Self

from ingest.stream_kinds import Kind
from ingest.study.episode_reader import EpisodeSummary
from policies.access_levels import BUILT_IN_TYPES, DATA_TYPES, PARTICIPANTS
from policies.attributes.participant_table import Attribute, list_attributes
from policies.attributes.query_bounds import default_declaration
from repository.access.participant_names import ParticipantNames
from repository.access.policy import Policy
from repository.studies.models import Episode, Study


@dataclass(frozen=True)
class StudyContents:
    summaries: tuple[EpisodeSummary, ...]
    attributes: tuple[Attribute, ...]

    @classmethod
    def of(cls, study: Study) -> Self:
        """Read the contents. On a draft, also set (unsaved) what publishing would reveal."""
        episodes = Episode.objects.filter(participant__study=study)
        summaries = filter(None, (e.summary for e in episodes.select_related("participant__key")))
        people = {p.name: p.attributes for p in study.participants.select_related("key")}
        attributes = list_attributes(people, people, ParticipantNames(study).found_in)
        contents = cls(tuple(summaries), attributes)
        if not study.published_at:
            study.sensors = sorted(contents.kinds)
            study.has_attributes = contents.has_attributes
            titles = (each.title for each in contents.attributes)
            study.usual_attributes = list(filter(default_declaration, titles))
        return contents

    @property
    def kinds(self) -> set[Kind]:
        return {stream.kind for summary in self.summaries for stream in summary.streams}

    @property
    def has_attributes(self) -> bool:
        return any(not each.identifier for each in self.attributes)

    @property
    def labels(self) -> dict[str, int]:
        """Each label, with the number of episodes that have it."""
        counts = Counter(label for summary in self.summaries for label in summary.labels)
        return dict(sorted(counts.items()))

    def columns(self, policy: Policy) -> dict[str, list[str]]:
        """List, for every data type, the names that a rule could drop in this study."""
        found: dict[str, set[str]] = defaultdict(set)
        for summary in self.summaries:
            for offered in policy.offered_in(summary):
                names = offered.column_names
                found[offered.data_type].update(names, (name.split(".")[0] for name in names))
        if titles := [each.column_name for each in self.attributes if not each.identifier]:
            found[PARTICIPANTS].update([PARTICIPANTS, *titles])
        types = dict.fromkeys([*BUILT_IN_TYPES, *DATA_TYPES.values(), *policy.added_types])
        return {data_type: sorted(found[data_type]) for data_type in types}
