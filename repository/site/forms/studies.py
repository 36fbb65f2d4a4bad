"""Forms for a study's embargo and DOI."""

from django import forms


class EmbargoForm(forms.Form):
    embargo_until = forms.DateField(
        label="Under embargo until",
        required=False,
        widget=forms.DateInput({"type": "date"}, "%Y-%m-%d"),
        help_text="Before that day its page is public, and nobody else gets data or answers.",
    )


class SettingsForm(EmbargoForm):
    doi = forms.CharField(
        label="DOI",
        required=False,
        help_text="If you have registered one for this version, with its DataCite record.",
    )
