"""Form fields that several pages use, and form error handling."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from django import forms

from ingest.errors import InputError
from repository.errors import Conflict


class CheckboxesField(forms.MultipleChoiceField):
    widget = forms.CheckboxSelectMultiple

    def offer(self, names: Iterable[str | tuple[str, str]]) -> None:
        self.choices = [(name, name) if isinstance(name, str) else name for name in names]


class LinesField(forms.CharField):
    def clean(self, value: Any) -> list[str]:
        return [line.strip() for line in super().clean(value).splitlines() if line.strip()]


def checkboxes_field(label: str, names: Iterable[str] = (), help_text: str = "") -> CheckboxesField:
    field = CheckboxesField(label=label, required=False, help_text=help_text)
    field.offer(names)
    return field


def set_choices(form: forms.Form, name: str, names: Iterable[str | tuple[str, str]]) -> None:
    if isinstance(field := form.fields[name], CheckboxesField):
        field.offer(names)


def lines_field(label: str, help_text: str) -> LinesField:
    widget = forms.Textarea({"rows": 2})
    return LinesField(label=label, required=False, help_text=help_text, widget=widget)


def textarea_field(
    label: str, *, required: bool = True, rows: int = 4, **options: Any
) -> forms.CharField:
    widget = forms.Textarea({"rows": rows, "class": "prose"})
    return forms.CharField(label=label, required=required, widget=widget, **options)


@contextmanager
def errors_on(form: forms.Form) -> Iterator[None]:
    """Show input errors and conflicts on the form, so that what was typed is not lost."""
    try:
        yield
    except (InputError, Conflict) as error:
        for line in str(error).split("\n"):
            form.add_error(None, line)


def cleaned_or_raise(form: forms.Form) -> dict[str, Any]:
    """Return the cleaned data or raise `InputError`, for forms too small to show again."""
    if not form.is_valid():
        raise InputError(*(f"{name}: {' '.join(map(str, e))}" for name, e in form.errors.items()))
    return dict(form.cleaned_data)


def epsilon_field(label: str, **options: Any) -> forms.DecimalField:
    return forms.DecimalField(label=label, decimal_places=6, **options)
