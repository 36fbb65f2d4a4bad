"""API for a study's co-owners and new versions."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.services import signed_in
from repository.site.api.base import string_list, validated
from repository.site.api.studies import StudySerializer
from repository.studies import services
from repository.workflows import change_owners
from repository.workflows.new_version import new_version


class OwnersSerializer(s.Serializer[Any]):
    owner = s.CharField()
    co_owners = string_list()


class CoOwnerSerializer(s.Serializer[Any]):
    name = s.CharField()


class Owners(APIView):
    @extend_schema(responses=OwnersSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """List the study's owner and co-owners."""
        first, *others = services.own_study(signed_in(request), slug).owners
        return Response({"owner": first.username, "co_owners": [each.username for each in others]})

    @extend_schema(request=CoOwnerSerializer, responses=OwnersSerializer)
    def post(self, request: Request, slug: str) -> Response:
        """Add a co-owner, who gets full access to every version of the study."""
        name = validated(CoOwnerSerializer, request)["name"]
        change_owners.add_co_owner(signed_in(request), slug, name)
        return self.get(request, slug)


class CoOwner(APIView):
    @extend_schema(responses={204: None})
    def delete(self, request: Request, slug: str, name: str) -> Response:
        """Remove a co-owner from every version of the study."""
        change_owners.remove_co_owner(signed_in(request), slug, name)
        return Response(status=204)


class Versions(APIView):
    @extend_schema(request=None, responses={201: StudySerializer})
    def post(self, request: Request, slug: str) -> Response:
        """Start the next version as a draft. Poll its `ingest/` until the files are copied."""
        return Response(StudySerializer(new_version(signed_in(request), slug)).data, 201)
