"""Forms for held data, data type policies, affiliation claims and reports."""

from typing import Any

from django import forms

from policies.access_levels import ACCOUNT_TIERS, Level
from policies.custom_data_types import TypePolicy
from repository.moderation.models import Report
from repository.site.forms.fields import textarea_field

_PLACES = {"in_lab": "From a lab", "elsewhere": "From elsewhere"}
_DEFAULT_LEVELS = ("aggregate", "features", "reduced")


class TypePolicyForm(forms.Form):
    name = forms.CharField(label="Name of the data type", help_text="Such as eeg.")
    reduced_rate_hz = forms.FloatField(
        label="Rate at the level reduced, in Hz",
        help_text="The level features is a summary of each minute.",
        initial=10,
    )
    reason = textarea_field("Reason, shown to requesters", rows=2)

    def __init__(self, data: Any = None, policy: TypePolicy | None = None) -> None:
        super().__init__(data, label_suffix="", use_required_attribute=False)
        for place, title in _PLACES.items():
            for tier, default in zip(ACCOUNT_TIERS, _DEFAULT_LEVELS, strict=True):
                self.fields[f"{place}_{tier}"] = forms.ChoiceField(
                    label=f"{title}: {tier}",
                    choices=[(str(level), str(level)) for level in Level],
                    initial=getattr(policy, place)[str(tier)] if policy else default,
                )
        if policy:
            self.fields["name"].disabled = True
            self.initial = {n: getattr(policy, n) for n in ("name", "reason", "reduced_rate_hz")}

    @property
    def policy(self) -> TypePolicy:
        data = self.cleaned_data
        in_lab, elsewhere = (
            {str(tier): data[f"{place}_{tier}"] for tier in ACCOUNT_TIERS} for place in _PLACES
        )
        return TypePolicy(data["name"], data["reason"], in_lab, elsewhere, data["reduced_rate_hz"])


class ReviewForm(forms.Form):
    action = forms.ChoiceField(choices=[(name, name) for name in ("map", "new", "reject")])
    data_type = forms.CharField(required=False)
    answer = textarea_field("Answer to the contributor", required=False, rows=2, max_length=2000)


class ClaimForm(forms.Form):
    affiliation = forms.CharField(label="Institution", max_length=200)
    country = forms.CharField(label="Its country", help_text="A name, or a code such as DE.")
    evidence = textarea_field(
        "Evidence, such as your page at the institution", rows=2, max_length=2000
    )


class ClaimAnswerForm(forms.Form):
    accept = forms.BooleanField(required=False)
    affiliation = forms.CharField(required=False)
    answer = forms.CharField(required=False)


class RevocationForm(forms.Form):
    name = forms.CharField()
    reason = forms.CharField()


class HeldDescriptionForm(forms.Form):
    item = forms.CharField()
    description = forms.CharField(required=False)
    kept_private = forms.BooleanField(required=False)


class ReportForm(forms.Form):
    reason = forms.ChoiceField(
        label="What is wrong", choices=Report.Reason.choices, widget=forms.RadioSelect
    )
    text = textarea_field("Tell the moderators more", max_length=2000)
