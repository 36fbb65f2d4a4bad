"""Forms for editing study.toml: the study's description and its file patterns."""

import tomllib
from collections.abc import Mapping
from typing import Any

import tomli_w
from django import forms

from ingest.errors import InputError
from ingest.study.manifest import parse_manifest
from repository.site.forms.fields import LinesField, textarea_field
from repository.site.forms.names import names_text, parse_names

LICENCES = ("CC-BY-4.0", "CC0-1.0", "CC-BY-SA-4.0", "CC-BY-NC-4.0", "ODbL-1.0", "unspecified")
UNITS = {"time": "s ms us ns", "acc": "m/s^2 g mg g/8192", "gyro": "rad/s deg/s deg/s/65.5"}


def _text(label: str, help_text: str = "", suggest: str = "") -> forms.CharField:
    widget = forms.TextInput({"list": suggest} if suggest else {})
    return forms.CharField(label=label, help_text=help_text, widget=widget, required=False)


def _other_units(entry: Mapping[str, Any]) -> dict[str, str]:
    return {name: unit for name, unit in entry.get("units", {}).items() if name not in UNITS}


class AboutForm(forms.Form):
    title = forms.CharField(max_length=200)
    description = textarea_field("What was recorded, and why", required=False, rows=3)
    methods = textarea_field(
        "Methods", required=False, help_text="The protocol, the people and the ethics approval."
    )
    authors = LinesField(
        required=False,
        help_text="One a line.",
        widget=forms.Textarea({"rows": 2, "class": "prose"}),
    )
    license = _text("Licence", "An SPDX name.", "licences")
    device = _text("Device", "Such as eSense.")
    placement = _text("Worn at", "Such as left-ear.")
    environment = forms.ChoiceField(
        label="Where it was recorded",
        widget=forms.RadioSelect,
        choices=[
            ("lab", "In a lab"),
            ("workplace", "At work"),
            ("public", "In public"),
            ("home", "At home"),
        ],
        help_text="Others get less of what was recorded outside a lab.",
    )
    consent = forms.ChoiceField(
        label="What the participants consented to",
        widget=forms.RadioSelect,
        choices=[("share", "Sharing their recordings"), ("aggregate", "Aggregate results only")],
        help_text="For exceptions, add participants.csv with the columns participant and consent.",
    )
    simulated = forms.BooleanField(label="These recordings are simulated", required=False)


class FilePatternForm(forms.Form):
    pattern = _text("Pattern", "With {participant}, {label}, {episode} and *. Empty removes it.")
    columns = _text(
        "Columns",
        "As in time, acc_x, acc_y, acc_z. Leave a name out to skip one. "
        'By name, as in study.toml: ps1 = "ppg1", "left, raw" = "".',
    )
    time = _text("Unit of time", suggest="time-units")
    acc = _text("Unit of acceleration", suggest="acc-units")
    gyro = _text("Unit of rotation", suggest="gyro-units")
    other_units = _text("Other units", "As in ecg = mV, light = lx.")
    rate_hz = forms.FloatField(label="Rate in Hz", required=False, help_text="If it has no clock.")
    encoding = _text("Encoding", "Such as cp1252.")
    decimal = forms.ChoiceField(
        label="Decimal mark",
        required=False,
        choices=[("", "as the file shows"), (".", "point"), (",", "comma")],
    )
    bone_conduction = forms.BooleanField(label="A bone-conduction sensor", required=False)
    align = forms.BooleanField(label="Place it in time by its motion", required=False)

    def clean_columns(self) -> list[str] | dict[str, str]:
        return parse_names(self.cleaned_data["columns"], "columns")

    def clean_other_units(self) -> dict[str, str]:
        units = parse_names(self.cleaned_data["other_units"], "units")
        if units and isinstance(units, list):
            raise forms.ValidationError("Give each quantity with its unit, as in ecg = mV.")
        for name, unit in (units := units if isinstance(units, dict) else {}).items():
            if name in UNITS and self.cleaned_data.get(name) not in ("", None, unit):
                raise forms.ValidationError(f"{name} has another unit above. Remove one of them.")
        return units

    def entry(self, before: Mapping[str, Any]) -> dict[str, Any]:
        """Build a `[[files]]` entry."""
        data = dict(self.cleaned_data)
        others = data.pop("other_units", {})
        if self.add_prefix("other_units") not in self.data:  # only an emptied field removes them
            others = _other_units(before)
        units = {name: data.pop(name, "") for name in UNITS}
        data["units"] = {name: unit for name, unit in [*units.items(), *others.items()] if unit}
        return {k: value for k, value in data.items() if value or isinstance(value, float)}


FilePatternFormSet = forms.formset_factory(FilePatternForm, extra=1, max_num=50, validate_max=True)


class ManifestForms:
    """All the forms for one study.toml. Settings with no field, such as `epsilon`, are kept."""

    def __init__(self, text: str, data: Any = None) -> None:
        self._before = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        known = parse_manifest(text)
        about = {name: getattr(known, name) for name in AboutForm.base_fields}
        self.about = AboutForm(
            data, initial=about | {"authors": "\n".join(known.authors)}, label_suffix=""
        )
        rules = [
            entry
            | entry.get("units", {})
            | {
                "columns": names_text(entry.get("columns", ())),
                "other_units": names_text(_other_units(entry)),
            }
            for entry in self._before["files"]
        ]
        self.rules = FilePatternFormSet(data, initial=rules, form_kwargs={"label_suffix": ""})

    def text(self) -> str | None:
        """Build study.toml. Return None if a field is invalid, and raise if the manifest is."""
        if not all([self.about.is_valid(), self.rules.is_valid()]):
            return None
        before: list[dict[str, Any]] = [*self._before["files"], *[{}] * len(self.rules.forms)]
        entries = [form.entry(old) for form, old in zip(self.rules, before, strict=False)]
        settings = self._before | self.about.cleaned_data
        settings["files"] = [entry for entry in entries if entry.get("pattern")]
        try:
            parse_manifest(text := tomli_w.dumps(settings, multiline_strings=True))
        except InputError as error:  # drop line numbers: the user never saw this file
            raise InputError(*(problem.message for problem in error.problems)) from None
        return text
