"""API for searching, creating and changing studies, and for their audit log."""

from typing import Any

from django.db import transaction
from django.db.models import Q, QuerySet
from drf_spectacular.utils import OpenApiParameter, extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.permissions import IsAuthenticatedOrReadOnly
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from policies.access_range import TierAccess
from policies.engine import Decision
from repository.access.access_by_tier import access_table
from repository.access.policy import Policy
from repository.accounts.services import signed_in
from repository.audit.models import Event
from repository.catalogue.search import FACETS, Search
from repository.site.api.base import string_list, validated
from repository.studies import services
from repository.studies.doi import set_doi
from repository.studies.embargo import set_embargo
from repository.studies.models import Study
from repository.workflows.new_version import start_study


class ReasonSerializer(serializers.Serializer[Any]):
    rule = serializers.CharField()
    text = serializers.CharField()


class DecisionSerializer(serializers.Serializer[Decision]):
    level = serializers.CharField()
    reasons = ReasonSerializer(many=True)
    applied = string_list(help_text="The id of every rule that matched.")


class RemedySerializer(serializers.Serializer[Any]):
    step = serializers.CharField(help_text="verify, propose, agree or leave_out.")
    subject = serializers.CharField(help_text="The agreement or the data type.")
    level = serializers.CharField()
    text = serializers.CharField()


class TierAccessSerializer(serializers.Serializer[TierAccess]):
    data_type = serializers.CharField()
    tier = serializers.CharField()
    form = serializers.CharField()
    least = DecisionSerializer()
    most = DecisionSerializer()


class StudySerializer(serializers.ModelSerializer[Study]):
    participants = serializers.IntegerField(source="participant_count")
    authors = serializers.ListField(child=serializers.CharField())
    sensors = serializers.ListField(child=serializers.CharField())
    epsilon = serializers.FloatField()
    access = serializers.SerializerMethodField()

    class Meta:
        model = Study
        fields = [
            "slug",
            "title",
            "description",
            "methods",
            "authors",
            "license",
            "environment",
            "consent",
            "device",
            "placement",
            "simulated",
            "published_at",
            "taken_down_at",
            "version",
            "embargo_until",
            "doi",
            "participants",
            "sensors",
            "epsilon",
            "access",
        ]

    @extend_schema_field(TierAccessSerializer(many=True))
    def get_access(self, study: Study) -> object:
        policy = self.context.get("policies", {}).get(study.pk) or Policy.of(study)
        return [TierAccessSerializer(cell).data for cell in access_table(policy)]


class StudyChangesSerializer(serializers.Serializer[Any]):
    doi = serializers.CharField(required=False, allow_blank=True)
    embargo_until = serializers.DateField(
        required=False, allow_null=True, help_text="The first day on which others get anything."
    )


class ManifestSerializer(serializers.Serializer[Any]):
    manifest = serializers.CharField(trim_whitespace=False, help_text="The text of study.toml.")


class NewStudySerializer(ManifestSerializer):
    origin = serializers.RegexField(
        r"^[0-9a-f]{1,64}$", default="", help_text="Any digest by which to find the study again."
    )


class EventSerializer(serializers.ModelSerializer[Event]):
    class Meta:
        model = Event
        fields = ["at", "actor", "action", "details", "digest"]


class Studies(generics.ListAPIView[Study]):
    """List or search the newest version of each study, and all of the caller's own."""

    permission_classes = [IsAuthenticatedOrReadOnly]
    serializer_class = StudySerializer

    def get_queryset(self) -> QuerySet[Study]:
        user, query = self.request.user, self.request.query_params
        if origin := query.get("origin"):
            return services.studies_by_origin(signed_in(self.request), origin)
        listed, own = services.newest_versions(), services.owned_studies(user)
        studies = Study.objects.filter(Q(pk__in=listed.values("pk")) | Q(pk__in=own.values("pk")))
        return Search.parse(user, query).apply(studies.order_by("-created_at"))

    @extend_schema(
        parameters=[
            OpenApiParameter("q", description="Words that must all match."),
            *(OpenApiParameter(name, many=True, description=text) for name, text in FACETS.items()),
            OpenApiParameter("origin", description="Only the caller's studies with this origin."),
        ]
    )
    def get(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        page = list(self.paginate_queryset(self.get_queryset()) or ())
        described = StudySerializer(page, many=True, context={"policies": Policy.of_each(page)})
        return self.get_paginated_response(described.data)

    @extend_schema(request=NewStudySerializer, responses={201: StudySerializer})
    def post(self, request: Request) -> Response:
        """Create a draft study from the text of its study.toml."""
        data = validated(NewStudySerializer, request)
        study = start_study(signed_in(request), data["manifest"], data["origin"])
        return Response(StudySerializer(study).data, 201)


class StudyDetail(APIView):
    permission_classes = [IsAuthenticatedOrReadOnly]

    @extend_schema(responses=StudySerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get a study's description, and what each tier can get of it."""
        return Response(StudySerializer(services.find_study(request.user, slug)).data)

    @extend_schema(request=StudyChangesSerializer, responses=StudySerializer)
    def patch(self, request: Request, slug: str) -> Response:
        """Set the study's DOI or embargo."""
        user, changes = signed_in(request), validated(StudyChangesSerializer, request)
        with transaction.atomic():
            services.own_study(user, slug)
            if "doi" in changes:
                set_doi(user, slug, changes["doi"])
            if "embargo_until" in changes:
                set_embargo(user, slug, changes["embargo_until"])
        return self.get(request, slug)

    @extend_schema(responses={204: None})
    def delete(self, request: Request, slug: str) -> Response:
        """Delete a draft study."""
        services.delete_draft(signed_in(request), slug)
        return Response(status=204)


class AuditLog(generics.ListAPIView[Event]):
    """List a study's audit events, newest first. Only its contributor may."""

    serializer_class = EventSerializer

    def get_queryset(self) -> QuerySet[Event]:
        return services.audit_trail(signed_in(self.request), self.kwargs["slug"])
