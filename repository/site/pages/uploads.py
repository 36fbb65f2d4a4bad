"""Pages for uploading a study, and for describing and editing its draft."""

from dataclasses import replace
from typing import IO, Any, cast
from uuid import UUID

from django import forms
from django.conf import settings
from django.contrib import messages
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from ingest.errors import InputError
from ingest.study.manifest import parse_manifest
from repository.access.common_labels import mapped_labels
from repository.access.held_data import held_items
from repository.access.originals import download_original
from repository.access.policy import Policy
from repository.access.services import releasable_names
from repository.access.study_contents import StudyContents
from repository.accounts.services import signed_in
from repository.operations.corrected_version import is_publishing
from repository.site.download_responses import stream
from repository.site.forms.fields import errors_on
from repository.site.forms.manifest import LICENCES, UNITS, ManifestForms
from repository.site.manifest_preview import example_files, group_files
from repository.studies import services as studies
from repository.studies.models import Study
from repository.uploads import chunks, services, unzip_client
from repository.uploads.folder_import import accept_import, check_not_importing, latest_import
from repository.uploads.ingest_report import progress_of, study_report
from repository.uploads.models import Intake
from repository.uploads.reader_changes import reader_changes
from repository.workflows.import_upload import upload_zip


class ZipForm(forms.Form):
    file = forms.FileField(label="Study as a zip", widget=forms.FileInput({"accept": ".zip"}))


class FileForm(forms.Form):
    file = forms.FileField()
    path = forms.CharField(label="Path in the study", required=False, max_length=1000)


class ManifestTextForm(forms.Form):
    manifest = forms.CharField(label="study.toml", widget=forms.Textarea({"rows": 22}))


def _add_errors(form: forms.Form, error: InputError) -> None:
    for problem in error.problems:
        form.add_error(None, str(problem))


@require_http_methods(["GET", "POST"])
def upload(request: HttpRequest) -> HttpResponse:
    form = ZipForm(request.POST, request.FILES) if request.method == "POST" else ZipForm()
    if form.is_valid():
        file = form.cleaned_data["file"]
        try:
            settings.LIMITS.check("file_bytes", file.size, "the size in bytes")
            study, left_out = upload_zip(signed_in(request), cast(IO[bytes], file.file))
        except InputError as error:
            _add_errors(form, error.in_file(file.name))
        else:
            if not left_out:
                return redirect("manage", study.slug)
            # Shown here and not as a message, which would store file names in the session.
            return render(request, "uploads/left_out.html", {"study": study, "paths": left_out})
        finally:
            unzip_client.sandbox.close()  # the web server has no further use for its helper process
    return render(
        request, "uploads/upload.html", {"form": form}, status=400 if form.errors else 200
    )


def _import_context(study: Study) -> dict[str, Any]:
    progress, intake = progress_of(study), latest_import(study)
    study.refresh_from_db()
    return {
        "study": study,
        "progress": progress,
        "interrupted": intake and intake.state == Intake.State.RECEIVING,
        "notes": intake and intake.notes,
    }


@require_http_methods(["GET", "POST"])
def describe(request: HttpRequest, slug: str) -> HttpResponse:
    """Edit study.toml as a form. Each edit posts it unsaved, to preview the file grouping."""
    user = signed_in(request)
    context = _import_context(study := studies.own_study(user, slug))
    if study.published_at:
        return redirect("manage", slug)
    if context["progress"].processing and request.method == "GET":
        return render(request, "uploads/describe.html", context)
    form = ManifestForms(study.manifest_text, request.POST if request.method == "POST" else None)
    report, manifest = study_report(study), study.manifest
    preview_only = request.headers.get("HX-Target") == "sorting"
    with errors_on(form.about):
        if request.method == "POST" and (text := form.text()):
            manifest = parse_manifest(text)
            if not preview_only:
                return _save_description(request, study, text)
    context |= {"form": form, "sorting": group_files(manifest, report)}
    if preview_only:
        return render(request, "uploads/sorting.html", context)
    samples = example_files(user, study.manifest, report)
    context["rules"] = [(rule, samples.get(number)) for number, rule in enumerate(form.rules)]
    context |= {"licences": LICENCES, "units": {name: u.split() for name, u in UNITS.items()}}
    return render(request, "uploads/describe.html", context, status=400 if request.POST else 200)


def _save_description(request: HttpRequest, study: Study, text: str) -> HttpResponse:
    user = signed_in(request)
    check_not_importing(study)
    if parse_manifest(text) != study.manifest:
        studies.replace_manifest(user, study.slug, text)
        services.finish_edit_on_site(user, study.slug)
    return redirect("describe" if "again" in request.POST else "manage", study.slug)


@require_safe
def manage(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    study = studies.own_study(user, slug)
    publishing = is_publishing(study)  # first: once it is over, the study is reloaded below
    context = _import_context(study)
    if publishing:
        context["progress"] = replace(context["progress"], processing=True)
    if not context["progress"].processing:
        contents = StudyContents.of(study)
        policy = Policy.of(study)
        found = releasable_names(policy, contents)
        context |= {
            "report": (report := study_report(study)),
            "reread": reader_changes(study),
            "newest": studies.versions_of(study)[0],
            "left_out": sum(file.left_out for file in report.files),
            "withheld": sum(not each.goes_out for each in (*found.labels, *found.attributes)),
            "suggested": sum(bool(each.suggested) for each in mapped_labels(policy, contents)),
            "held": sum(not (i.released or i.kept_private) for i in held_items(policy, contents)),
        }
    return render(request, "uploads/manage.html", context)


@require_http_methods(["GET", "POST"])
def edit_manifest(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    study = studies.own_study(user, slug)
    form = ManifestTextForm(request.POST or None, initial={"manifest": study.manifest_text})
    if form.is_valid():
        try:
            studies.replace_manifest(user, slug, form.cleaned_data["manifest"])
        except InputError as error:
            _add_errors(form, error)
        else:
            return redirect("manage", services.finish_edit_on_site(user, slug).slug)
    context = {"study": study, "form": form}
    return render(request, "uploads/manifest.html", context, status=400 if form.errors else 200)


@require_POST
def add_file(request: HttpRequest, slug: str) -> HttpResponse:
    """Add or replace one file, if one is sent, and queue the study's ingest."""
    user = signed_in(request)
    if (form := FileForm(request.POST, request.FILES)).is_valid():
        file = form.cleaned_data["file"]
        path = form.cleaned_data["path"]
        path += file.name if not path or path.endswith(("/", "\\")) else ""
        chunks.receive_file(user, slug, path, file.size, file.chunks())
        return redirect("manage", services.finish_edit_on_site(user, slug).slug)
    if request.FILES:
        raise InputError(*(str(message) for errors in form.errors.values() for message in errors))
    return redirect("manage", services.start_ingest(user, slug).slug)


@require_POST
def remove_file(request: HttpRequest, id: UUID) -> HttpResponse:
    user = signed_in(request)
    study = chunks.remove_file(user, id)
    return redirect("manage", services.finish_edit_on_site(user, study.slug).slug)


@require_POST
def accept_upload(request: HttpRequest, slug: str) -> HttpResponse:
    accept_import(signed_in(request), slug)
    return redirect("manage", slug)


@require_POST
def remove_left_out(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    for file in study_report(studies.own_study(user, slug)).files:
        if file.left_out:
            chunks.remove_file(user, file.id)
    return redirect("manage", services.finish_edit_on_site(user, slug).slug)


@require_POST
def delete_draft(request: HttpRequest, slug: str) -> HttpResponse:
    studies.delete_draft(signed_in(request), slug)
    messages.success(request, "The draft is deleted.")
    return redirect("dashboard")


@require_safe
def original(request: HttpRequest, id: UUID) -> HttpResponseBase:
    return stream(download_original(signed_in(request), id))
