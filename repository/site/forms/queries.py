"""Forms for private queries, submitted scripts and the privacy budget."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from django import forms

from repository.queries.available_measures import AvailableMeasure
from repository.queries.plan import Stat
from repository.queries.question import DEFAULT_SLOT_S, MAX_SCRIPT_LENGTH, Question
from repository.site.forms.fields import checkboxes_field, lines_field, set_choices
from repository.studies.models import Study

EXAMPLE_SCRIPT = '''import numpy as np


def measure(recordings):
    """One participant's recordings in, and one number out."""
    acc = np.concatenate([each.stream("acc").values for each in recordings])
    return np.linalg.norm(acc, axis=1).std()
'''


def _epsilon(label: str, **options: Any) -> forms.DecimalField:
    return forms.DecimalField(label=label, decimal_places=6, **options)


class _QuestionForm(forms.Form):
    epsilon = _epsilon("Privacy cost, ε", initial=1, min_value=Decimal("0.000001"), required=False)
    error = forms.FloatField(
        label="Or the error that you can accept", required=False, help_text="It replaces ε."
    )
    stat = forms.ChoiceField(
        label="Statistic", choices=[(s.value,) * 2 for s in Stat], initial="mean"
    )
    bounds = lines_field("Bounds", "A low and a high number. Narrower bounds mean less noise.")
    quantile = forms.FloatField(required=False, help_text="For a quantile. The median is 0.5.")
    bins = forms.IntegerField(required=False, help_text="For a histogram.")
    label = forms.CharField(label="Only episodes labelled", required=False)
    where = lines_field("Only participants with", "One condition a line, such as age>=30.")
    group_by = forms.ChoiceField(label="Group by", required=False)
    others = checkboxes_field("Together with these, from your basket")
    private = forms.BooleanField(
        label="A private answer, even if I could have an exact one", required=False
    )

    def __init__(
        self, data: Any, files: Any, known: Sequence[AvailableMeasure], others: Sequence[Study]
    ) -> None:
        super().__init__(data, files, label_suffix="")
        groupings = [(each.name, each.name.partition(".")[2]) for each in known if each.categories]
        self.fields["group_by"].choices = [("", "nothing"), *groupings]  # type: ignore[attr-defined]
        set_choices(self, "others", ((study.slug, study.title) for study in others))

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
        data = {k: v for k, v in self.cleaned_data.items() if k in Question.__annotations__}
        for option, stat in (("quantile", Stat.QUANTILE), ("bins", Stat.HISTOGRAM)):
            data[option] = data[option] if data["stat"] == stat else None
        return Question(**data)


class QueryForm(_QuestionForm):
    measure = forms.ChoiceField(required=False)

    def __init__(
        self, data: Any, files: Any, known: Sequence[AvailableMeasure], others: Sequence[Study]
    ) -> None:
        super().__init__(data, files, known, others)
        choices = [(each.name, f"{each.description} ({each.name})") for each in known]
        self.fields["measure"].choices = [*choices, ("", "None: count participants")]  # type: ignore[attr-defined]
        self.initial["measure"] = choices[0][0] if choices else ""


class ScriptForm(_QuestionForm):
    script = forms.CharField(
        initial=EXAMPLE_SCRIPT, strip=False, required=False, widget=forms.Textarea({"rows": 12})
    )
    file = forms.FileField(
        label="Or a Python file", required=False, widget=forms.FileInput({"accept": ".py"})
    )
    bounds = lines_field(
        "Bounds", "A low and a high number, on a line for each number that it returns."
    )
    slot_s = forms.FloatField(label="Seconds for each participant", initial=DEFAULT_SLOT_S)

    def clean(self) -> None:
        if file := self.cleaned_data.get("file"):
            try:
                self.cleaned_data["script"] = file.read(4 * MAX_SCRIPT_LENGTH + 4).decode()
            except UnicodeError:
                self.add_error("file", "It is not UTF-8 text. Save it as that.")
        if not self.cleaned_data.get("script", "").strip():
            self.add_error("script", "Write a script, or choose a file.")


class BudgetForm(forms.Form):
    epsilon = _epsilon("Each participant's budget, ε", help_text="Shared by all analysts.")
    allowance = _epsilon("Each analyst's allowance, ε", help_text="So that none can drain it.")
    pool = forms.CharField(
        label="Participant pool",
        required=False,
        max_length=100,
        help_text="In your studies of one pool, a name means one person, who has one budget.",
    )
    approve_code = forms.BooleanField(label="I approve each script before it runs", required=False)


class AllowanceForm(forms.Form):
    analyst = forms.CharField()
    epsilon = _epsilon("ε", required=False)


class AttributeForm(forms.Form):
    title = forms.CharField()
    low = forms.FloatField(required=False)
    high = forms.FloatField(required=False)
    categories = forms.CharField(required=False)

    def entry(self) -> dict[str, Any]:
        """Build the attribute's entry for policy.toml."""
        data = dict(self.cleaned_data)
        names = [name.strip() for name in data.pop("categories").split(",") if name.strip()]
        return {k: v for k, v in data.items() if v is not None} | (
            {"categories": names} if names else {}
        )
