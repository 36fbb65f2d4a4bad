"""API for what a corrected reader would read differently, and for reading a study again."""

from dataclasses import asdict
from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.services import signed_in
from repository.operations.corrected_version import is_publishing, reread
from repository.site.api.base import string_list, validated
from repository.site.api.studies import StudySerializer
from repository.site.api.uploads import release_field
from repository.studies.services import own_study
from repository.uploads.reader_changes import reader_changes


class ChangeSerializer(s.Serializer[Any]):
    text = s.CharField()
    episodes = s.IntegerField()
    details = string_list(help_text="The first few column names, labels or error messages.")


class ReaderChangesSerializer(s.Serializer[Any]):
    reader_version = s.IntegerField(help_text="The server's.")
    unchecked_episodes = s.IntegerField(help_text="Those that are still to be compared.")
    changed_episodes = s.IntegerField()
    changes = ChangeSerializer(many=True)
    new_streams = string_list(help_text="Kinds that nobody has been able to get from these files.")
    refused = s.BooleanField(help_text="A file, or an option for it, is now refused.")
    publishing = s.BooleanField(help_text="The draft will be published once it is read.")


class RereadSerializer(s.Serializer[Any]):
    publish = s.BooleanField(default=False, help_text="Publish it once it is read, if all is well.")
    release = release_field()
    manifest = s.CharField(
        required=False, trim_whitespace=False, help_text="A study.toml to replace the stored one."
    )


class Reread(APIView):
    @extend_schema(responses=ReaderChangesSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get what today's reader would read differently in the study's stored files."""
        study = own_study(signed_in(request), slug)
        found = asdict(reader_changes(study)) | {"publishing": is_publishing(study)}
        return Response(ReaderChangesSerializer(found).data)

    @extend_schema(request=RereadSerializer, responses={202: StudySerializer})
    def post(self, request: Request, slug: str) -> Response:
        """Read the stored files again: a published study as its next version, a draft in place."""
        user = signed_in(request)
        own_study(user, slug)
        data = validated(RereadSerializer, request)
        draft = reread(
            user,
            slug,
            publish=data["publish"],
            release=data["release"],
            manifest_text=data.get("manifest"),
        )
        return Response(StudySerializer(draft).data, 202)
