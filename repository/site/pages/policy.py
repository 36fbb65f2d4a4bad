"""The contributor's pages for editing and previewing a policy, and for confirming labels."""

from dataclasses import asdict
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_safe

from policies.presets import Presets, read_presets
from repository.access import services
from repository.access.access_by_tier import access_by_type
from repository.access.preview import preview_policy
from repository.accounts.services import signed_in
from repository.site.forms.fields import checkboxes_field, errors_on, set_choices, textarea_field
from repository.site.pages.labels import mapping_context
from repository.workflows.change_policy import confirm_names, set_presets, set_rules


class PresetsForm(forms.Form):
    version = forms.IntegerField(widget=forms.HiddenInput)
    outside_rate_hz = forms.FloatField(
        label="A lower rate for other institutions, in Hz",
        help_text="Motion goes to them at no more than this. Leave it empty for no such limit.",
        required=False,
        min_value=1,
        max_value=1_000_000,
    )
    vertical_motion_only = forms.BooleanField(
        label="Of all motion, release only the slow vertical acceleration",
        help_text="It still tells walking from running, and makes people harder to recognize. "
        "It is pseudonymous, not anonymous. No gyroscope or other motion sensor goes out.",
        required=False,
    )
    guarded_columns = checkboxes_field("Columns that need an agreement first")
    agreement_text = textarea_field("The agreement", required=False, max_length=20_000)
    keep_audio_from_location = forms.BooleanField(
        label="Nobody gets both audio and location, in either order", required=False
    )
    proposal_first = forms.BooleanField(
        label="Nobody gets anything before I approve their proposal", required=False
    )

    def clean(self) -> None:
        data = self.cleaned_data
        if data.get("guarded_columns") and not data.get("agreement_text"):
            self.add_error("agreement_text", "Write what requesters must agree to.")
        if data.get("agreement_text") and not data.get("guarded_columns"):
            self.add_error("guarded_columns", "Tick a column, or clear the agreement.")


class RulesForm(forms.Form):
    version = forms.IntegerField(widget=forms.HiddenInput)
    rules = forms.CharField(
        label="policy.toml", required=False, strip=False, widget=forms.Textarea({"rows": 14})
    )


class EpisodeForm(forms.Form):
    episode = forms.UUIDField(required=False)


@require_http_methods(["GET", "POST"])
def policy(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    current, contents = services.own_policy(user, slug)
    columns = contents.columns(current)
    presets = read_presets(current.choices.text, columns)
    initial = asdict(presets or Presets()) | {"version": current.number}
    as_text = "rules" in request.POST
    sent = request.POST if request.method == "POST" else None
    simple = PresetsForm(None if as_text else sent, initial=initial, label_suffix="")
    set_choices(simple, "guarded_columns", (name for names in columns.values() for name in names))
    initial = {"version": current.number, "rules": current.choices.text}
    text = RulesForm(sent if as_text else None, initial=initial, auto_id="toml_%s")
    form = text if as_text else simple
    if form.is_valid():
        data = dict(form.cleaned_data)
        based_on = data.pop("version")
        with errors_on(form):
            if as_text:
                saved = set_rules(user, slug, data["rules"], based_on)
            else:
                data["agreement_text"] = data["agreement_text"].replace("\r\n", "\n")
                saved = set_presets(user, slug, Presets(**data), based_on)
            messages.success(request, f"Version {saved.number} of the policy is in force.")
            return redirect("policy", slug)
    context = {
        "study": current.study,
        "access": access_by_type(current),
        "simple": simple if presets else None,
        "text": text,
        "elsewhere": services.rules_from_elsewhere(current),
        "versions": current.study.policy_versions.order_by("-number")[:20],
    }
    return render(request, "access/policy.html", context, status=400 if form.errors else 200)


@require_safe
def preview(request: HttpRequest, slug: str) -> HttpResponse:
    form = EpisodeForm(request.GET)
    episode = form.cleaned_data["episode"] if form.is_valid() else None
    found = preview_policy(signed_in(request), slug, episode)
    return render(request, "access/preview.html", {"study": found.policy.study, "preview": found})


@require_http_methods(["GET", "POST"])
def labels(request: HttpRequest, slug: str) -> HttpResponse:
    """Let the contributor confirm which labels and attributes are released."""
    user = signed_in(request)
    current, contents = services.own_policy(user, slug)
    found = services.releasable_names(current, contents)
    # The checkboxes carry fingerprints, which a browser sends back unchanged whatever the text.
    kinds = {
        kind: {current.fingerprint(kind, each.text): each for each in own}
        for kind, own in (("label", found.labels), ("attribute", found.attributes))
    }
    if request.method == "POST":
        labels, attributes = (
            [own[mark].text for mark in request.POST.getlist(kind) if mark in own]
            for kind, own in kinds.items()
        )
        confirm_names(user, slug, labels, attributes)
        messages.success(request, "Confirmed. Exactly the ticked ones go out.")
        return redirect("wordings", slug)
    context: dict[str, Any] = {"study": current.study, "wordings": found, "kinds": kinds}
    context |= mapping_context(current, contents)
    context["tick_all"] = "all" in request.GET
    return render(request, "access/wordings.html", context)
