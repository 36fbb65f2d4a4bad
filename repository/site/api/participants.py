"""API for a study's participants: their consent, private links and withdrawal."""

from typing import Any
from uuid import UUID

from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.services import signed_in
from repository.participants import services
from repository.site.api.base import string_list, validated
from repository.studies.services import own_study
from repository.workflows.change_policy import record_signed_consent
from repository.workflows.narrow_consent import narrow_consent
from repository.workflows.widen_consent import declare_new_consent, declare_new_text
from repository.workflows.withdraw import withdraw


class ConsentSerializer(s.Serializer[Any]):
    consent = s.CharField(source="given.consent")
    stated_by = s.CharField(source="given.source")
    policy_version = s.IntegerField()
    created_at = s.DateTimeField()


class ParticipantSerializer(s.Serializer[Any]):
    id = s.UUIDField()
    name = s.CharField()
    consents = ConsentSerializer(many=True, help_text="The last one is in force.")
    link_made_at = s.DateTimeField(source="link.created_at", allow_null=True)


class LinkSerializer(s.Serializer[Any]):
    url = s.CharField(help_text="The private link. It is shown only once.")


class NewConsentSerializer(s.Serializer[Any]):
    participants = s.ListField(child=s.CharField(), default=list, help_text="Their names.")
    everyone = s.BooleanField(
        default=False,
        help_text="All but those with a limit of their own.",
    )


class StillLimitedSerializer(s.Serializer[Any]):
    aggregate_only = string_list(help_text="The participants who still give only statistics.")


class Participants(APIView):
    @extend_schema(responses=ParticipantSerializer(many=True))
    def get(self, request: Request, slug: str) -> Response:
        """List the study's participants, with their consent history."""
        people = services.participants_of(signed_in(request), slug)
        return Response([ParticipantSerializer(each).data for each in people])


class ParticipantDetail(APIView):
    @extend_schema(responses={204: None})
    def delete(self, request: Request, id: UUID) -> Response:
        """Withdraw a person from all your studies, which permanently destroys their data."""
        user = signed_in(request)
        withdraw(services.own_participant(user, id), user)
        return Response(status=204)


class ParticipantLink(APIView):
    @extend_schema(request=None, responses={201: LinkSerializer})
    def post(self, request: Request, id: UUID) -> Response:
        """Create the participant's private link, and revoke any earlier one."""
        return Response({"url": services.create_link(signed_in(request), id)}, 201)

    @extend_schema(responses={204: None})
    def delete(self, request: Request, id: UUID) -> Response:
        """Revoke the participant's private link."""
        user = signed_in(request)
        services.revoke_link(services.own_participant(user, id), user)
        return Response(status=204)


class AggregateOnly(APIView):
    @extend_schema(request=None, responses={204: None})
    def post(self, request: Request, id: UUID) -> Response:
        """Narrow the person's consent to aggregate results, in all your studies."""
        user = signed_in(request)
        narrow_consent(services.own_participant(user, id), user)
        return Response(status=204)


class NewConsent(APIView):
    @extend_schema(request=NewConsentSerializer, responses=StillLimitedSerializer)
    def post(self, request: Request, slug: str) -> Response:
        """Declare that you hold new consent to share. Each participant's page shows this."""
        user = signed_in(request)
        own_study(user, slug)
        data = validated(NewConsentSerializer, request)
        limited = declare_new_consent(user, slug, data["participants"], everyone=data["everyone"])
        return Response({"aggregate_only": limited})


class SignedConsent(APIView):
    @extend_schema(request=None, responses={204: None})
    def post(self, request: Request, slug: str) -> Response:
        """Record that people signed the study's present consent text. Its limits then bind."""
        record_signed_consent(signed_in(request), slug)
        return Response(status=204)

    @extend_schema(responses={204: None})
    def delete(self, request: Request, slug: str) -> Response:
        """Declare that every participant has agreed to a new text, which ends those limits."""
        declare_new_text(signed_in(request), slug)
        return Response(status=204)
