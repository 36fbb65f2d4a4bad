"""The measures and attributes that can be asked about. All of it is public."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from analytics.pipelines.label_bounds import LABEL_BOUNDS
from analytics.pipelines.registry import MEASURES
from ingest.errors import InputError
from policies.access_levels import PARTICIPANTS
from policies.attributes.query_bounds import merge_declarations
from repository.access.policy import Policy
from repository.queries.signal_measures import signal_measures
from repository.studies.models import Study


@dataclass(frozen=True)
class AvailableMeasure:
    name: str
    description: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    categories: tuple[str, ...] = ()
    bounds_by_label: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def is_attribute(self) -> bool:
        return self.name.startswith(f"{PARTICIPANTS}.")


def available_measures(studies: Sequence[Study]) -> list[AvailableMeasure]:
    """List what all of these studies offer. With no studies, list every pipeline's measures."""
    found = [
        AvailableMeasure(
            name, each.description, each.unit, each.low, each.high, (), LABEL_BOUNDS.get(name, {})
        )
        for name, (pipeline, each) in MEASURES.items()
        if all(pipeline.kinds_read(study.sensors) for study in studies)
    ]
    policies = [Policy.of(study) for study in studies]
    signals = [signal_measures(policy) for policy in policies]
    found += [
        AvailableMeasure(name, each.description, each.unit)
        for name, each in (signals[0] if signals else {}).items()
        if all(own.get(name) == each for own in signals)
    ]
    declared = [policy.declared for policy in policies]
    for key in sorted(set.intersection(*map(set, declared))) if declared else ():
        try:
            each = merge_declarations([own[key] for own in declared])
        except InputError:
            continue
        low, high = (each.bounds.low, each.bounds.high) if each.bounds else (None, None)
        name = f"{PARTICIPANTS}.{each.title}"
        found.append(
            AvailableMeasure(name, f"The attribute {each.title}", "", low, high, each.categories)
        )
    return found
