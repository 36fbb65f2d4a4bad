"""API for the vocabulary of common labels, and for a study's mapping to it."""

from dataclasses import asdict
from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.permissions import AllowAny
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from ingest.common_labels.vocabulary import Entry, built_in_vocabulary
from repository.access.common_labels import mapped_labels
from repository.access.services import own_policy
from repository.accounts.services import signed_in
from repository.site.api.base import validated
from repository.studies.vocabulary import server_vocabulary
from repository.workflows.change_policy import map_labels
from repository.workflows.extend_vocabulary import remove_label, write_label


class CommonLabelSerializer(s.Serializer[Any]):
    name = s.CharField(read_only=True)
    parent = s.CharField(  # type: ignore[assignment]
        default="", allow_blank=True, help_text="The label that this is a kind of."
    )
    meaning = s.CharField(default="", allow_blank=True)
    synonyms = s.ListField(child=s.CharField(), default=list, help_text="Each means exactly this.")
    built_in = s.BooleanField(read_only=True)


class MappedLabelSerializer(s.Serializer[Any]):
    text = s.CharField()
    common = s.CharField(help_text="Blank if it has none.")
    confirmed = s.BooleanField(help_text="Whether the contributor chose it.")
    suggested = s.CharField(help_text="It does not apply until it is confirmed.")
    goes_out = s.BooleanField(help_text="If not, its common label is withheld too.")


class MappingSerializer(s.Serializer[Any]):
    mapping = s.DictField(
        child=s.CharField(allow_blank=True, allow_null=True),
        help_text="For each label to change: its common label, blank for none, or null to undo.",
    )


class CommonLabels(APIView):
    permission_classes = [AllowAny]

    @extend_schema(responses=CommonLabelSerializer(many=True))
    def get(self, request: Request) -> Response:
        """List the common labels, with their parents, meanings and synonyms."""
        return Response([_entry_json(entry) for entry in server_vocabulary().in_order()])


class AddedLabel(APIView):
    @extend_schema(request=CommonLabelSerializer, responses=CommonLabelSerializer)
    def put(self, request: Request, name: str) -> Response:
        """Add or replace a common label. For a built-in one, set its further synonyms."""
        data = validated(CommonLabelSerializer, request)
        entry = Entry(name, data["parent"], data["meaning"], tuple(data["synonyms"]))
        return Response(_entry_json(write_label(signed_in(request), entry)))

    @extend_schema(responses={204: None})
    def delete(self, request: Request, name: str) -> Response:
        """Remove what moderators added under this name."""
        remove_label(signed_in(request), name)
        return Response(status=204)


class StudyMapping(APIView):
    @extend_schema(responses=MappedLabelSerializer(many=True))
    def get(self, request: Request, slug: str) -> Response:
        """List the study's labels, each with its common label or a suggestion."""
        return Response(list(map(asdict, mapped_labels(*own_policy(signed_in(request), slug)))))

    @extend_schema(request=MappingSerializer, responses=MappedLabelSerializer(many=True))
    def post(self, request: Request, slug: str) -> Response:
        """Confirm or change the common labels of some of the study's labels."""
        changes = validated(MappingSerializer, request)["mapping"]
        return Response(list(map(asdict, map_labels(signed_in(request), slug, changes))))


def _entry_json(entry: Entry) -> dict[str, Any]:
    return asdict(entry) | {"built_in": entry.name in built_in_vocabulary().entries}
