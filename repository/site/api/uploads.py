"""API for a study's manifest, ingest, publishing and original files. Uploads are in `tus`."""

from typing import Any
from uuid import UUID

from django.db import transaction
from django.http import HttpResponseBase
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.access.originals import download_original
from repository.accounts.services import signed_in
from repository.participants.services import say_who_is_who
from repository.site.api.base import string_list, validated
from repository.site.api.studies import ManifestSerializer, StudySerializer
from repository.site.download_responses import stream
from repository.studies.services import own_study, replace_manifest
from repository.uploads import services
from repository.uploads.ingest_report import Status, progress_of, study_report
from repository.uploads.new_streams import confirm_streams
from repository.workflows.change_policy import record_signed_consent
from repository.workflows.publish import preview_publishing, publish


def release_field() -> s.ListField:
    return string_list(default=list, help_text="The `new_streams` that you agree to release.")


class ProgressSerializer(s.Serializer[Any]):
    processing = s.BooleanField()
    episodes_read = s.IntegerField()
    episodes = s.IntegerField()


class QualitySerializer(s.Serializer[Any]):
    name = s.CharField()
    kind = s.CharField()
    unit = s.CharField()
    channels = s.IntegerField()
    samples = s.IntegerField()
    rate_hz = s.FloatField()
    duration_s = s.FloatField()
    loss = s.FloatField()
    gaps = s.IntegerField()
    longest_gap_s = s.FloatField()
    clipped = s.IntegerField()
    flat_channels = string_list()
    missing_values = s.IntegerField()


class EpisodeSerializer(s.Serializer[Any]):
    participant = s.CharField()
    files = string_list()
    duration_s = s.FloatField()
    streams = QualitySerializer(many=True)
    unknown = string_list()
    reader_version = s.IntegerField()


class FileSerializer(s.Serializer[Any]):
    id = s.UUIDField()
    path = s.CharField()
    size = s.IntegerField()
    received = s.IntegerField()
    complete = s.BooleanField()
    sha256 = s.CharField()
    format = s.CharField()
    left_out = s.BooleanField()
    problems = string_list()
    warnings = string_list()


class ReportSerializer(s.Serializer[Any]):
    status = s.ChoiceField([status.value for status in Status])
    participants = s.IntegerField()
    aggregate_only = string_list(help_text="Participants whose own consent holds them back.")
    edited_on_site = s.BooleanField()
    episodes = EpisodeSerializer(many=True)
    files = FileSerializer(many=True)
    sensors = string_list()
    reviewable = string_list(help_text="Unknown columns that a moderator could release.")
    labels = string_list(help_text="All labels. `wordings/` says which are released.")
    problems = string_list()
    warnings = string_list()


class PublishSerializer(s.Serializer[Any]):
    signed_consent = s.BooleanField(
        default=False, help_text="People signed the study's consent text, so its limits bind."
    )
    release = release_field()


class PublishPreviewSerializer(s.Serializer[Any]):
    effects = string_list(help_text="What will be closed, here and in other versions.")
    problems = string_list(help_text="Publishing waits until there are none.")
    unknown = s.DictField(child=s.CharField(), help_text="Who is not recognized, with any answer.")
    missing = string_list(help_text="The earlier participants whom they could be.")
    new_streams = string_list(help_text="Kinds that an older reader held back. Name in `release`.")


class AnswersSerializer(s.Serializer[Any]):
    same_as = s.DictField(
        child=s.CharField(allow_blank=True), help_text="By participant: an earlier name, or `new`."
    )


class StudyManifest(APIView):
    @extend_schema(responses=ManifestSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get the text of the study's study.toml."""
        return Response({"manifest": own_study(signed_in(request), slug).manifest_text})

    @extend_schema(request=ManifestSerializer, responses=StudySerializer)
    def put(self, request: Request, slug: str) -> Response:
        """Replace a draft's study.toml."""
        text = validated(ManifestSerializer, request)["manifest"]
        return Response(StudySerializer(replace_manifest(signed_in(request), slug, text)).data)


class Ingest(APIView):
    @extend_schema(responses=ProgressSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get the progress of reading the study's files."""
        return Response(ProgressSerializer(progress_of(own_study(signed_in(request), slug))).data)

    @extend_schema(request=None, responses={202: ProgressSerializer})
    def post(self, request: Request, slug: str) -> Response:
        """Queue a job that reads the files uploaded so far."""
        study = services.start_ingest(signed_in(request), slug)
        return Response(ProgressSerializer(progress_of(study)).data, 202)


class IngestReport(APIView):
    @extend_schema(responses=ReportSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get the ingest report: how each file was read, and each episode's quality."""
        return Response(ReportSerializer(study_report(own_study(signed_in(request), slug))).data)


class Publish(APIView):
    @extend_schema(responses=PublishPreviewSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get what publishing will close, and who still has to be identified."""
        return Response(PublishPreviewSerializer(preview_publishing(signed_in(request), slug)).data)

    @extend_schema(request=PublishSerializer, responses=StudySerializer)
    def post(self, request: Request, slug: str) -> Response:
        """Publish a draft study."""
        user = signed_in(request)
        own_study(user, slug)
        data = validated(PublishSerializer, request)
        with transaction.atomic():
            confirm_streams(user, slug, data["release"])
            study = publish(user, slug)
            if data["signed_consent"]:
                record_signed_consent(user, slug)
        return Response(StudySerializer(study).data)


class WhoIsWho(APIView):
    @extend_schema(request=AnswersSerializer, responses=PublishPreviewSerializer)
    def put(self, request: Request, slug: str) -> Response:
        """Say who a draft's participants were in an earlier version."""
        user = signed_in(request)
        own_study(user, slug)
        say_who_is_who(user, slug, validated(AnswersSerializer, request)["same_as"])
        return Response(PublishPreviewSerializer(preview_publishing(user, slug)).data)


class Original(APIView):
    @extend_schema(responses={(200, "application/octet-stream"): OpenApiTypes.BINARY})
    def get(self, request: Request, id: UUID) -> HttpResponseBase:
        """Download a file as it was uploaded, byte for byte."""
        return stream(download_original(signed_in(request), id))
