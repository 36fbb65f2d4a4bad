from typing import IO, Any, cast
from uuid import UUID

from django import forms
from django.conf import settings
from django.contrib import messages
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from ingest.problems import InputError
from repository.access.contents import Contents
from repository.access.overview import access_by_type
from repository.access.policy import Policy
from repository.access.services import wordings
from repository.accounts.services import signed_in
from repository.moderation.held import held_items
from repository.studies import services as studies
from repository.uploads import receiving, services
from repository.uploads.report import progress_of, study_report
from repository.web.downloads import stream


class ZipForm(forms.Form):
    file = forms.FileField(label="Study as a zip", widget=forms.FileInput({"accept": ".zip"}))


class FileForm(forms.Form):
    file = forms.FileField()
    path = forms.CharField(label="Path in the study", required=False, max_length=1000)


class ManifestForm(forms.Form):
    manifest = forms.CharField(label="study.toml", widget=forms.Textarea({"rows": 22}))


def _show(form: forms.Form, error: InputError) -> None:
    for problem in error.problems:
        form.add_error(None, str(problem))


@require_http_methods(["GET", "POST"])
def upload(request: HttpRequest) -> HttpResponse:
    form = ZipForm(request.POST, request.FILES) if request.method == "POST" else ZipForm()
    if form.is_valid():
        file = form.cleaned_data["file"]
        try:
            settings.LIMITS.check("file_bytes", file.size, "the size in bytes")
            study, left_out = services.upload_zip(signed_in(request), cast(IO[bytes], file.file))
        except InputError as error:
            _show(form, error.in_file(file.name))
        else:
            if not left_out:
                return redirect("manage", study.slug)
            # Shown here and not as a message, which would store file names in the session.
            return render(request, "uploads/left_out.html", {"study": study, "paths": left_out})
    return render(
        request, "uploads/upload.html", {"form": form}, status=400 if form.errors else 200
    )


@require_safe
def manage(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    study = studies.own_study(user, slug)
    context: dict[str, Any] = {"study": study, "progress": progress_of(study)}
    if not context["progress"].processing:
        contents = Contents.of(study)
        policy = Policy.of(study)
        found = wordings(policy, contents)
        context |= {
            "report": study_report(study),
            "access": access_by_type(policy),
            "withheld": sum(not each.goes_out for each in (*found.labels, *found.attributes)),
            "held": sum(not (i.released or i.kept_private) for i in held_items(policy, contents)),
        }
    return render(request, "uploads/manage.html", context)


@require_http_methods(["GET", "POST"])
def edit_manifest(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    study = studies.own_study(user, slug)
    form = ManifestForm(request.POST or None, initial={"manifest": study.manifest_text})
    if form.is_valid():
        try:
            studies.replace_manifest(user, slug, form.cleaned_data["manifest"])
        except InputError as error:
            _show(form, error)
        else:
            return redirect("manage", services.finish_edit_on_site(user, slug).slug)
    context = {"study": study, "form": form}
    return render(request, "uploads/manifest.html", context, status=400 if form.errors else 200)


@require_POST
def add_file(request: HttpRequest, slug: str) -> HttpResponse:
    """Adds or replaces one file, if one is sent, and has the study read."""
    user = signed_in(request)
    if (form := FileForm(request.POST, request.FILES)).is_valid():
        file = form.cleaned_data["file"]
        path = form.cleaned_data["path"]
        path += file.name if not path or path.endswith(("/", "\\")) else ""
        receiving.receive_whole(user, slug, path, file.size, file.chunks())
        return redirect("manage", services.finish_edit_on_site(user, slug).slug)
    if request.FILES:
        raise InputError(*(str(message) for errors in form.errors.values() for message in errors))
    return redirect("manage", services.start_ingest(user, slug).slug)


@require_POST
def remove_file(request: HttpRequest, id: UUID) -> HttpResponse:
    user = signed_in(request)
    study = receiving.remove_file(user, id)
    return redirect("manage", services.finish_edit_on_site(user, study.slug).slug)


@require_POST
def publish(request: HttpRequest, slug: str) -> HttpResponse:
    services.publish(signed_in(request), slug)
    messages.success(request, "The study is published.")
    return redirect("study", slug)


@require_POST
def delete_draft(request: HttpRequest, slug: str) -> HttpResponse:
    studies.delete_draft(signed_in(request), slug)
    messages.success(request, "The draft is deleted.")
    return redirect("account")


@require_safe
def original(request: HttpRequest, id: UUID) -> HttpResponseBase:
    return stream(services.download_original(signed_in(request), id))
