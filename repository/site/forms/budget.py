"""Forms for the privacy budget, requests for more of it, declared attributes and the summary."""

from decimal import Decimal
from typing import Any

from django import forms

from repository.queries.allowance_requests import MAX_REASON_LENGTH
from repository.queries.summaries import DEFAULT_SHARE
from repository.site.forms.fields import epsilon_field, textarea_field


class RequestMoreForm(forms.Form):
    epsilon = epsilon_field("How much more, in ε", initial=1, min_value=Decimal("0.000001"))
    reason = textarea_field("What it is for", rows=3, max_length=MAX_REASON_LENGTH)


class SummaryForm(forms.Form):
    percent = forms.DecimalField(
        label="Share of the budget, in percent",
        initial=int(100 * DEFAULT_SHARE),
        min_value=Decimal("0.1"),
        max_value=100,
        decimal_places=1,
    )


class BudgetForm(forms.Form):
    epsilon = epsilon_field("Each participant's budget, ε", help_text="Shared by all analysts.")
    allowance = epsilon_field("Each analyst's allowance, ε", help_text="So that none can drain it.")
    pool = forms.CharField(
        label="Participant pool",
        required=False,
        max_length=100,
        help_text="In your studies of one pool, a name means one person, who has one budget.",
    )
    approve_code = forms.BooleanField(label="I approve each script before it runs", required=False)


class AllowanceForm(forms.Form):
    analyst = forms.CharField()
    epsilon = epsilon_field("ε", required=False)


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
