"""Forms for private queries, submitted scripts and the scores of models."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import combinations
from typing import Any

from django import forms

from analytics.scoring.model_facts import ModelFacts
from analytics.scoring.options import ONNX
from repository.queries.available_measures import AvailableMeasure
from repository.queries.code_plan import MAX_SCRIPT_LENGTH
from repository.queries.plan import Stat
from repository.queries.question import DEFAULT_SLOT_S, SCORE_SLOT_S, Question
from repository.queries.score_plan import ModelQuestion
from repository.site.forms.fields import checkboxes_field, epsilon_field, lines_field, set_choices
from repository.studies.models import Study

EXAMPLE_SCRIPT = '''import numpy as np


def measure(recordings):
    """One participant's recordings in, and one number out: how much they move, in m/s²."""
    streams = [each.stream("acc") for each in recordings]
    acc = np.concatenate([each.values for each in streams if each is not None])
    return np.nanstd(np.linalg.norm(acc, axis=1))
'''
_EXAMPLE_FOR_ANY_SENSOR = '''def measure(recordings):
    """One participant's recordings in, and one number out: the minutes recorded."""
    return sum(each.duration_s for each in recordings) / 60
'''
_MAX_GROUPS_TO_PAIR = 8


@dataclass(frozen=True)
class Choices:
    """What a study offers to ask. All of it is public."""

    study: Study
    measures: Sequence[AvailableMeasure]
    labels: Sequence[str]
    others: Sequence[Study]


class QuestionForm(forms.Form):
    epsilon = epsilon_field(
        "Privacy cost, ε", initial=1, min_value=Decimal("0.000001"), required=False
    )
    error = forms.FloatField(
        label="Or the error that you can accept", required=False, help_text="It replaces ε."
    )
    # A list to choose from, though the plan is what checks it: another study may have others.
    label = forms.CharField(label="Only episodes labelled", required=False, widget=forms.Select)
    where = lines_field("Only participants with", "One condition a line, such as age>=30.")
    group_by = forms.ChoiceField(label="Group by", required=False)
    compare = forms.ChoiceField(label="Or compare two groups", required=False)
    others = checkboxes_field("Together with these, from your basket")
    pooled = forms.BooleanField(label="Together with every study that can answer", required=False)
    private = forms.BooleanField(
        label="A private answer, even if I could have an exact one", required=False
    )

    def __init__(self, data: Any, files: Any, choices: Choices) -> None:
        super().__init__(data, files, label_suffix="")
        grouped = {m.name: m for m in choices.measures if m.categories}
        self._offer("group_by", [("", "nothing"), *((n, n.partition(".")[2]) for n in grouped)])
        pairs = [
            (json.dumps([name, *pair]), f"{name.partition('.')[2]}: {' and '.join(pair)}")
            for name, each in grouped.items()
            for pair in combinations(each.categories[:_MAX_GROUPS_TO_PAIR], 2)
        ]
        self._offer("compare", [("", "none"), *pairs])
        labels = [(label, label.replace("_", " ")) for label in choices.labels]
        self.fields["label"].widget.choices = [("", "anything"), *labels]
        set_choices(self, "others", ((study.slug, study.title) for study in choices.others))

    def question(self) -> Question:
        data = {k: v for k, v in self.cleaned_data.items() if k in Question.__annotations__}
        group_by, *compare = json.loads(data["compare"] or "null") or [data["group_by"]]
        return replace(Question(**data), group_by=group_by, compare=compare)

    def _offer(self, name: str, choices: Sequence[tuple[str, str]]) -> None:
        self.fields[name].choices = choices  # type: ignore[attr-defined]


class _StatisticForm(QuestionForm):
    stat = forms.ChoiceField(
        label="Statistic",
        choices=[(s.value, "median or quantile" if s is Stat.QUANTILE else s.value) for s in Stat],
        initial="mean",
    )
    bounds = lines_field("Bounds", "A low and a high number. Narrower bounds mean less noise.")
    quantile = forms.FloatField(required=False, help_text="For a quantile. The median is 0.5.")
    bins = forms.IntegerField(required=False, help_text="For a histogram.")

    def clean_bounds(self) -> list[tuple[float, ...]]:
        try:
            pairs = [tuple(map(float, line.split())) for line in self.cleaned_data["bounds"]]
        except ValueError:
            pairs = [()]
        if any(len(pair) != 2 for pair in pairs):
            raise forms.ValidationError("Write two numbers with a space between them, as in 0 2.5.")
        return pairs

    def question(self) -> Question:
        """Build the question, ignoring options that belong to other statistics."""
        asked = super().question()
        return replace(
            asked,
            quantile=asked.quantile if asked.stat == Stat.QUANTILE else None,
            bins=asked.bins if asked.stat == Stat.HISTOGRAM else None,
        )


class QueryForm(_StatisticForm):
    measure = forms.ChoiceField(required=False)

    def __init__(self, data: Any, files: Any, choices: Choices) -> None:
        super().__init__(data, files, choices)
        named = [
            (
                m.name,
                f"{m.description}, in {m.unit}" if m.unit not in ("", "count") else m.description,
            )
            for m in choices.measures
        ]
        self._offer("measure", [*named, ("", "None: count participants")])
        # A rate has a narrow range, so its answer is mostly signal. A total's is mostly noise.
        first = next((m for m in choices.measures if m.bounds_by_label), None)
        self.initial["measure"] = first.name if first else named[0][0] if named else ""


class DataFilesInput(forms.FileInput):
    allow_multiple_selected = True


class ScriptForm(_StatisticForm):
    script = forms.CharField(strip=False, required=False, widget=forms.Textarea({"rows": 12}))
    file = forms.FileField(
        label="Or a Python file", required=False, widget=forms.FileInput({"accept": ".py"})
    )
    data_files = forms.Field(
        required=False,
        widget=DataFilesInput,
        help_text="Such as weights. The script opens each by its name.",
    )
    sent_files = forms.JSONField(required=False, widget=forms.HiddenInput)  # digests, by name
    bounds = lines_field(
        "Bounds", "A low and a high number, on a line for each number that it returns."
    )
    slot_s = forms.FloatField(label="Seconds for each participant", initial=DEFAULT_SLOT_S)

    def __init__(self, data: Any, files: Any, choices: Choices) -> None:
        super().__init__(data, files, choices)
        moves = "acc" in choices.study.sensors
        self.initial["script"] = EXAMPLE_SCRIPT if moves else _EXAMPLE_FOR_ANY_SENSOR
        self.initial["bounds"] = "0 5" if moves else "0 30"

    def question(self) -> Question:
        sent = self.cleaned_data["sent_files"]
        pairs = sent.items() if isinstance(sent, dict) else ()
        return replace(super().question(), files={name: str(digest) for name, digest in pairs})

    def clean(self) -> None:
        if file := self.cleaned_data.get("file"):
            try:
                self.cleaned_data["script"] = file.read(4 * MAX_SCRIPT_LENGTH + 4).decode()
            except UnicodeError:
                self.add_error("file", "It is not UTF-8 text. Save it as that.")
        if not self.cleaned_data.get("script", "").strip():
            self.add_error("script", "Write a script, or choose a file.")


class ModelFileForm(forms.Form):
    file = forms.FileField(label="The model's file", label_suffix="")


class ScoreForm(QuestionForm):
    """Asks only for what the model's file does not say. `facts` is None for a reference."""

    window_s = forms.FloatField(label="Window length, in seconds")
    rate_hz = forms.FloatField(label="Rate, in Hz")
    sensors = forms.CharField(help_text="With commas, in order, as in acc,gyro.")
    frame = forms.ChoiceField(
        choices=[("device", "as recorded"), ("gravity", "aligned with gravity")], required=False
    )
    classes = forms.CharField(help_text="With commas, in the order of the model's scores.")
    recall = forms.BooleanField(label="Each class's recall too, for half of the ε", required=False)
    slot_s = forms.FloatField(label="Seconds for each participant", initial=SCORE_SLOT_S)

    def __init__(
        self, data: Any, choices: Choices, model: ModelQuestion, facts: ModelFacts | None
    ) -> None:
        super().__init__(data, None, choices)
        self.model = model
        del self.fields["label"]
        self.initial["classes"] = ",".join(facts.classes if facts else model.classes)
        self.initial["private"] = facts is None
        if facts is None:
            self.fields["classes"].help_text = "With commas."
        if facts and facts.method == ONNX:
            return
        for name in ("window_s", "rate_hz", "sensors", "frame", *["classes"] * bool(facts)):
            del self.fields[name]

    def question(self) -> Question:
        data = self.cleaned_data
        sensors, classes = (data.get(name, "").split(",") for name in ("sensors", "classes"))
        model = replace(
            self.model,
            window_s=data.get("window_s"),
            rate_hz=data.get("rate_hz"),
            sensors=sensors,
            classes=classes,
            frame=data.get("frame") or "device",
            recall=data["recall"],
        )
        return replace(super().question(), model=model)
