"""A query plan: a question with its names resolved. It is immutable, and uses only public facts."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, Self

from analytics.pipelines.interface import Pipeline
from analytics.pipelines.registry import MEASURES
from policies.attributes.filters import Filter
from policies.attributes.query_bounds import AttributeDeclaration
from policies.privacy.bounds import Bounds
from policies.privacy.count_sum_histogram import Count, Histogram, Sum
from policies.privacy.mean import Mean
from policies.privacy.mechanism import Statistic
from policies.privacy.quantile import Quantile
from policies.privacy.variance import Variance
from policies.release import Release


class Stat(StrEnum):
    COUNT = "count"
    SUM = "sum"
    MEAN = "mean"
    VARIANCE = "variance"
    QUANTILE = "quantile"
    HISTOGRAM = "histogram"


@dataclass(frozen=True)
class LabelScope:
    """A common label to filter by, as one study understands it."""

    common: str
    all_labels: bool  # withheld ones too, for the contributor
    version: str  # `Policy.label_version`


@dataclass(frozen=True)
class Plan:
    """A statistic of a pipeline's `measure`, an `attribute`, a `script`'s result, or no value."""

    stat: Stat
    measure: str = ""
    version: int = 0  # the pipeline's
    attribute: AttributeDeclaration | None = None
    script: str = ""
    bounds: tuple[Bounds, ...] = ()
    own_bounds: bool = False  # the analyst chose them, so they hold for an exact answer too
    quantile: float = 0.0
    bins: int = 0
    label: str = ""
    filters: tuple[tuple[Filter, AttributeDeclaration], ...] = ()
    group_by: AttributeDeclaration | None = None
    slot_s: float = 0.0
    # For a script, by study: the data types that it sees, and the columns that it does not.
    views: Mapping[str, Any] = field(default_factory=dict)
    # By study, where `label` means a common label. Elsewhere it is an own label, spelt exactly.
    scopes: Mapping[str, LabelScope] = field(default_factory=dict)

    @classmethod
    def of_mean(cls, name: str) -> Self:
        pipeline, measure = MEASURES[name]
        return cls(Stat.MEAN, name, pipeline.version, bounds=(Bounds(measure.low, measure.high),))

    @property
    def pipeline(self) -> Pipeline | None:
        return MEASURES[self.measure][0] if self.measure else None

    @property
    def attributes(self) -> list[AttributeDeclaration]:
        used = [self.attribute, self.group_by, *(declared for _, declared in self.filters)]
        return [each for each in used if each]

    @property
    def statistic(self) -> Statistic:
        match self.stat:
            case Stat.COUNT:
                return Count()
            case Stat.SUM:
                return Sum(self.bounds[0])
            case Stat.MEAN:
                return Mean(self.bounds)
            case Stat.VARIANCE:
                return Variance(self.bounds[0])
            case Stat.QUANTILE:
                return Quantile(self.bounds[0], self.quantile, self.bins)
            case Stat.HISTOGRAM:
                return Histogram(self.bounds[0], self.bins)

    @property
    def groups(self) -> tuple[str, ...]:
        return self.group_by.categories if self.group_by else ("",)

    @property
    def names(self) -> list[str]:
        """The name of each number in the answer."""
        parts = [""]
        if self.stat is Stat.HISTOGRAM and self.attribute and self.attribute.categories:
            parts = list(self.attribute.categories)
        elif self.stat is Stat.HISTOGRAM:
            edges = Histogram(self.bounds[0], self.bins).edges
            parts = [f"{edges[n]:.6g} to {edges[n + 1]:.6g}" for n in range(self.bins)]
        elif len(self.bounds) > 1:
            parts = [f"value {number}" for number, _ in enumerate(self.bounds, 1)]
        return [", ".join(filter(None, [group, part])) for group in self.groups for part in parts]

    @property
    def unit(self) -> str:
        if self.stat in (Stat.COUNT, Stat.HISTOGRAM):
            return "participants"
        unit = MEASURES[self.measure][1].unit if self.measure else ""
        return f"({unit})²" if unit and self.stat is Stat.VARIANCE else unit

    def selects(self, slug: str, release: Release) -> bool:
        """Return whether an episode of this study, as released, passes the label filter."""
        if scope := self.scopes.get(slug):
            return scope.common in release.common_labels
        return not self.label or self.label in release.labels

    def __str__(self) -> str:
        value = self.measure or (self.attribute.title if self.attribute else "participants")
        stat = f"{self.quantile:g} quantile" if self.stat is Stat.QUANTILE else self.stat
        parts = [f"{stat} of {'a script' if self.script else value}"]
        parts += [f"in episodes labelled {self.label}"] if self.label else []
        parts += [f"where {' and '.join(str(f) for f, _ in self.filters)}"] if self.filters else []
        parts += [f"by {self.group_by.title}"] if self.group_by else []
        return " ".join(parts)

    def to_json(self) -> dict[str, Any]:
        data = asdict(self)
        if not self.scopes:  # stored answers are found by a digest of exactly the other keys
            del data["scopes"]
        return data | {
            "attribute": self.attribute and self.attribute.to_json(),
            "group_by": self.group_by and self.group_by.to_json(),
            "filters": [(asdict(each), declared.to_json()) for each, declared in self.filters],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        parsed = {
            "stat": Stat(data["stat"]),
            "bounds": tuple(Bounds(**each) for each in data["bounds"]),
            "scopes": {slug: LabelScope(**each) for slug, each in data.get("scopes", {}).items()},
            "filters": tuple(
                (Filter(**f), AttributeDeclaration.from_json(d)) for f, d in data["filters"]
            ),
            **{
                k: data[k] and AttributeDeclaration.from_json(data[k])
                for k in ("attribute", "group_by")
            },
        }
        return cls(**{**data, **parsed})
