"""A query plan: a question with its names resolved. It is immutable, and uses only public facts."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from itertools import pairwise
from typing import Any, Self

from analytics.pipelines.interface import Pipeline
from analytics.pipelines.registry import MEASURES
from analytics.scoring.options import Scoring
from ingest.plain_numbers import plain
from policies.attributes.filters import Filter
from policies.attributes.query_bounds import AttributeDeclaration
from policies.privacy.bounds import Bounds
from policies.privacy.count_sum_histogram import Count, Histogram, Sum
from policies.privacy.joint import Joint, score_with_recalls
from policies.privacy.mean import Mean
from policies.privacy.mechanism import Statistic
from policies.privacy.median import best_quantile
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
    """A statistic of a pipeline's `measure`, an `attribute`, a `script`'s result, or no value.

    The server writes the script itself for a `scoring`, and for the `measure` of a released signal.
    A summary has `parts`, each a plan of its own.
    """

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
    files: Mapping[str, str] = field(default_factory=dict)  # the SHA-256 of each, by name
    scoring: Scoring | None = None
    signal: tuple[str, str] | None = None  # the description and unit of a signal's measure
    parts: tuple["Plan", ...] = ()

    @classmethod
    def of_mean(cls, name: str) -> Self:
        pipeline, measure = MEASURES[name]
        return cls(Stat.MEAN, name, pipeline.version, bounds=(Bounds(measure.low, measure.high),))

    @property
    def pipeline(self) -> Pipeline | None:
        return MEASURES[self.measure][0] if self.measure and not self.script else None

    @property
    def built_in(self) -> bool:
        """Whether the server wrote the script."""
        return bool(self.scoring or self.signal)

    @property
    def submitted(self) -> bool:
        """Whether it runs an analyst's own script or model."""
        return bool(self.files or (self.script and not self.built_in))

    @property
    def code_digest(self) -> str:
        """What a contributor approves: a script with its files, or a model with any options."""
        if not self.files:
            return self.script and hashlib.sha256(self.script.encode()).hexdigest()
        code = json.dumps([not self.built_in and self.script, self.files], sort_keys=True)
        return hashlib.sha256(b"\0" + code.encode()).hexdigest()  # no script has a NUL

    @property
    def attributes(self) -> list[AttributeDeclaration]:
        used = [self.attribute, self.group_by, *(declared for _, declared in self.filters)]
        return [each for each in used if each]

    @property
    def statistic(self) -> Statistic:
        if self.parts:
            return Joint(tuple((part.statistic, 1) for part in self.parts))
        if self.scoring and self.scoring.recalled:
            return score_with_recalls(len(self.scoring.recalled))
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

    def statistic_for(self, head_count: int, epsilon: float) -> Statistic:
        """Return the statistic as it is best computed with noise."""
        if self.stat is Stat.QUANTILE:
            people = head_count / len(self.groups)
            return best_quantile(self.bounds[0], self.quantile, people, epsilon)
        return self.statistic

    @property
    def groups(self) -> tuple[str, ...]:
        return self.group_by.categories if self.group_by else ("",)

    @property
    def names(self) -> list[str]:
        """The name of each number in the answer."""
        parts = [""]
        if self.parts:
            parts = [name for part in self.parts for name in part.names]
        elif self.scoring and self.scoring.recalled:
            parts = [self.scoring.metric, *(f"recall of {name}" for name in self.scoring.recalled)]
        elif self.stat is Stat.HISTOGRAM and self.attribute and self.attribute.categories:
            parts = list(self.attribute.categories)
        elif self.stat is Stat.HISTOGRAM:
            edges = Histogram(self.bounds[0], self.bins).edges.tolist()
            parts = [" to ".join(p) for p in pairwise(plain(each, commas=False) for each in edges)]
        elif len(self.bounds) > 1:
            parts = [f"value {number}" for number, _ in enumerate(self.bounds, 1)]
        return [", ".join(filter(None, [group, part])) for group in self.groups for part in parts]

    @property
    def unit(self) -> str:
        if self.stat in (Stat.COUNT, Stat.HISTOGRAM):
            return "participants"
        unit = MEASURES[self.measure][1].unit if self.pipeline else (self.signal or ("", ""))[1]
        return f"({unit})²" if unit and self.stat is Stat.VARIANCE else unit

    def selects(self, slug: str, release: Release) -> bool:
        """Return whether an episode of this study, as released, passes the label filter."""
        if scope := self.scopes.get(slug):
            return scope.common in release.common_labels
        return not self.label or self.label in release.labels

    @property
    def title(self) -> str:
        """The question in plain words."""
        if self.parts or self.scoring or not (self.measure or self.attribute):
            return str(self)[:1].upper() + str(self)[1:]
        if self.attribute:
            value = self.attribute.title[:1].upper() + self.attribute.title[1:]
        else:
            value = self.signal[0] if self.signal else MEASURES[self.measure][1].description
        stat = "median" if self.quantile == 0.5 else self._stat_name
        return " ".join([f"{value}: {stat}", *self._conditions])

    def __str__(self) -> str:
        if self.parts:
            return "the study's summary"
        value = self.measure or (self.attribute.title if self.attribute else "participants")
        if self.scoring:
            value = f"{self.scoring.metric} of {self.scoring.subject}"
            return " ".join([value, *self._conditions])
        value = "a script" if self.submitted else value
        return " ".join([f"{self._stat_name} of {value}", *self._conditions])

    @property
    def _stat_name(self) -> str:
        return f"{self.quantile:g} quantile" if self.stat is Stat.QUANTILE else self.stat

    @property
    def _conditions(self) -> list[str]:
        parts = [f"in episodes labelled {self.label}"] if self.label else []
        parts += [f"where {' and '.join(str(f) for f, _ in self.filters)}"] if self.filters else []
        return parts + ([f"by {self.group_by.title}"] if self.group_by else [])

    def to_json(self) -> dict[str, Any]:
        data = asdict(self) | {"parts": [part.to_json() for part in self.parts]}
        for later in ("scopes", "files", "scoring", "signal", "parts"):
            if not data[later]:  # stored answers are found by a digest of exactly the other keys
                del data[later]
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
            "scoring": Scoring.from_json(data["scoring"]) if "scoring" in data else None,
            "signal": tuple(data["signal"]) if "signal" in data else None,
            "parts": tuple(map(cls.from_json, data.get("parts", ()))),
            "filters": tuple(
                (Filter(**f), AttributeDeclaration.from_json(d)) for f, d in data["filters"]
            ),
            **{
                k: data[k] and AttributeDeclaration.from_json(data[k])
                for k in ("attribute", "group_by")
            },
        }
        return cls(**{**data, **parsed})
