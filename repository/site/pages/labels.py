"""Pages for common labels: the vocabulary, moderators' additions, and a study's mapping."""

from dataclasses import asdict

from django import forms
from django.contrib import messages
from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from ingest.common_labels.vocabulary import Entry
from repository.access.common_labels import mapped_labels
from repository.access.policy import Policy
from repository.access.services import own_policy
from repository.access.study_contents import StudyContents
from repository.accounts.services import check_moderator, signed_in
from repository.errors import Conflict
from repository.site.forms.fields import errors_on, lines_field
from repository.studies.vocabulary import added_entries, server_vocabulary
from repository.workflows.change_policy import map_labels
from repository.workflows.extend_vocabulary import remove_label, write_label

MAX_ROWS = 200  # each has a menu of the whole vocabulary


class AddedLabelForm(forms.Form):
    name = forms.CharField(help_text="New, or built in to add synonyms.")
    parent = forms.CharField(
        label="A kind of",
        help_text="Its parent, if it has one.",
        required=False,
        widget=forms.TextInput({"list": "common-labels"}),
    )
    meaning = forms.CharField(required=False, help_text="One line.")
    synonyms = lines_field("Synonyms", "One a line. Each applies to every study, unconfirmed.")


@login_not_required
@require_safe
def vocabulary(request: HttpRequest) -> HttpResponse:
    return render(request, "labels/vocabulary.html", {"entries": server_vocabulary().in_order()})


@require_http_methods(["GET", "POST"])
def added_labels(request: HttpRequest) -> HttpResponse:
    check_moderator(user := signed_in(request))
    if name := request.POST.get("remove"):
        remove_label(user, name)
        messages.success(request, f"What moderators added as {name} is removed.")
        return redirect("added-labels")
    added = added_entries()
    editing = added.get(request.GET.get("name", ""))
    initial = asdict(editing) | {"synonyms": "\n".join(editing.synonyms)} if editing else {}
    sent = request.POST if request.method == "POST" else None
    form = AddedLabelForm(sent, initial=initial, label_suffix="")
    if form.is_valid():
        data = form.cleaned_data
        entry = Entry(data["name"], data["parent"], data["meaning"], tuple(data["synonyms"]))
        with errors_on(form):
            if entry.name in added and added[entry.name] != editing:
                raise Conflict(f"{entry.name} was added before. Choose it below to change it.")
            write_label(user, entry)
            messages.success(request, f"{entry.name} is saved.")
            return redirect("added-labels")
    context = {
        "form": form,
        "editing": editing,
        "added": added.values(),
        "names": sorted(server_vocabulary().entries),
    }
    return render(request, "labels/added.html", context, status=400 if form.errors else 200)


@require_POST
def confirm_mapping(request: HttpRequest, slug: str) -> HttpResponse:
    policy, contents = own_policy(user := signed_in(request), slug)
    changes: dict[str, str] = {}
    for row in mapped_labels(policy, contents):
        sent = request.POST.get(_field_name(policy, row.text))
        # Choosing none is a choice too, where it turns a suggestion down.
        if sent is not None and (sent != row.common or row.suggested):
            changes[row.text] = sent
    map_labels(user, slug, changes)
    messages.success(request, "The common labels are confirmed.")
    return redirect("wordings", slug)


def mapping_context(policy: Policy, contents: StudyContents) -> dict[str, object]:
    """Build the mapping's form for the Labels page, with the suggestions first."""
    rows = sorted(mapped_labels(policy, contents), key=lambda row: not row.suggested)
    return {
        "mapped": {_field_name(policy, row.text): row for row in rows[:MAX_ROWS]},
        "more_labels": len(rows[MAX_ROWS:]),
        "common_names": sorted(policy.label_mapping.vocabulary.entries),
    }


def _field_name(policy: Policy, label: str) -> str:
    return f"common-{policy.fingerprint('label', label)}"
