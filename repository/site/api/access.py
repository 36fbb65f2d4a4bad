"""API for a study's policy and labels, and for agreements and proposals."""

from typing import Any
from uuid import UUID

from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.access import proposals, services
from repository.access.access_by_tier import access_ranges, own_consent_text
from repository.access.gateway import Access
from repository.access.models import Proposal
from repository.access.policy import Policy
from repository.accounts.services import signed_in
from repository.site.api.base import string_list, validated
from repository.site.api.studies import DecisionSerializer, RemedySerializer
from repository.studies.services import find_study, own_study
from repository.workflows.change_policy import confirm_names, set_rules


class PolicySerializer(s.Serializer[Any]):
    rules = s.CharField(trim_whitespace=False, allow_blank=True, help_text="The rules as TOML.")
    version = s.IntegerField(
        required=False,
        min_value=0,
        max_value=10**9,
        help_text="When sent, the version that the change is based on.",
    )
    elsewhere = string_list(read_only=True, help_text="Rules of other versions that apply too.")


class WordingSerializer(s.Serializer[Any]):
    text = s.CharField()
    goes_out = s.BooleanField()
    note = s.CharField()


class WordingsSerializer(s.Serializer[Any]):
    confirmed = s.BooleanField()
    labels = WordingSerializer(many=True)
    attributes = WordingSerializer(many=True)
    removed = WordingSerializer(many=True, help_text="Direct identifiers, each with the reason.")


class ConfirmationSerializer(s.Serializer[Any]):
    labels = string_list()
    attributes = string_list()


class TextSerializer(s.Serializer[Any]):
    text = s.CharField()


class StandingSerializer(s.Serializer[Any]):
    data_type = s.CharField()
    level = s.CharField()
    form = s.CharField()
    least = DecisionSerializer()
    most = DecisionSerializer()
    remedies = RemedySerializer(many=True)


class AcceptanceSerializer(s.Serializer[Any]):
    id = s.CharField()
    digest = s.CharField(help_text="The digest of the agreement text that was read.")


class AgreementSerializer(AcceptanceSerializer):
    title = s.CharField()
    text = s.CharField()


class OwnAccessSerializer(s.Serializer[Any]):
    tier = s.CharField()
    data_types = StandingSerializer(many=True)
    agreements = AgreementSerializer(many=True)
    accepted = string_list()


class ProposalSerializer(s.ModelSerializer[Proposal]):
    requester = s.CharField(source="user.credentials", read_only=True)
    state = s.CharField(read_only=True, help_text="pending, approved, refused, revoked or expired.")

    class Meta:
        model = Proposal
        fields = ["id", "requester", "purpose", "state", "answer", "created_at", "expires_at"]
        read_only_fields = ["id", "answer", "expires_at"]


class ProposalAnswerSerializer(s.Serializer[Any]):
    outcome = s.CharField(help_text="approved, refused or revoked.")
    answer = s.CharField(default="", allow_blank=True, max_length=proposals.MAX_PURPOSE_LENGTH)
    until = s.DateField(default=None, help_text="An approval's last day. A year if not given.")


class _VersionSerializer(s.Serializer[Any]):
    version = s.IntegerField(default=None, min_value=0, max_value=10**9)


class StudyPolicy(APIView):
    @extend_schema(parameters=[OpenApiParameter("version", int)], responses=PolicySerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get the contributor's own rules, as they are now or in an earlier version."""
        (asked := _VersionSerializer(data=request.query_params)).is_valid(raise_exception=True)
        number, text = services.versioned_rules(
            signed_in(request), slug, asked.validated_data["version"]
        )
        elsewhere = services.rules_from_elsewhere(Policy.of(own_study(signed_in(request), slug)))
        return Response({"rules": text, "version": number, "elsewhere": elsewhere})

    @extend_schema(request=PolicySerializer, responses=PolicySerializer)
    def put(self, request: Request, slug: str) -> Response:
        """Replace the contributor's own rules, which makes a new policy version."""
        data = validated(PolicySerializer, request)
        policy = set_rules(signed_in(request), slug, data["rules"], data.get("version"))
        saved = {"rules": policy.choices.text, "version": policy.number}
        return Response(saved | {"elsewhere": services.rules_from_elsewhere(policy)})


class ReleasableNames(APIView):
    @extend_schema(responses=WordingsSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """List the study's labels and attributes, and say which of them are released."""
        found = services.releasable_names(*services.own_policy(signed_in(request), slug))
        return Response(WordingsSerializer(found).data)

    @extend_schema(request=ConfirmationSerializer, responses=WordingsSerializer)
    def put(self, request: Request, slug: str) -> Response:
        """Confirm that exactly these labels and attributes may be released."""
        data = validated(ConfirmationSerializer, request)
        found = confirm_names(signed_in(request), slug, **data)
        return Response(WordingsSerializer(found).data)


class ConsentText(APIView):
    @extend_schema(responses=TextSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get draft text for a consent form, based on the study's current policy."""
        return Response({"text": own_consent_text(signed_in(request), slug)})


class OwnAccess(APIView):
    @extend_schema(responses=OwnAccessSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Show what the caller could get of each data type, why, and how to get more."""
        access = Access.of(request.user, find_study(request.user, slug))
        found = {
            "tier": str(access.facts.tier),
            "data_types": access_ranges(access),
            "agreements": access.policy.own.agreements,
            "accepted": sorted(access.facts.agreements),
        }
        return Response(OwnAccessSerializer(found).data)


class Agreements(APIView):
    @extend_schema(request=AcceptanceSerializer, responses=AgreementSerializer)
    def post(self, request: Request, slug: str) -> Response:
        """Accept one of the study's agreements."""
        data = validated(AcceptanceSerializer, request)
        accepted = proposals.accept_agreement(signed_in(request), slug, data["id"], data["digest"])
        return Response(AgreementSerializer(accepted).data)


class Proposals(APIView):
    @extend_schema(responses=ProposalSerializer(many=True))
    def get(self, request: Request, slug: str) -> Response:
        """List a study's proposals. Its contributor sees all, and others only their own."""
        found = proposals.proposals_for(signed_in(request), slug)
        return Response(ProposalSerializer(found, many=True).data)

    @extend_schema(request=ProposalSerializer, responses={201: ProposalSerializer})
    def post(self, request: Request, slug: str) -> Response:
        """Send the contributor a proposal that asks for more access."""
        purpose = validated(ProposalSerializer, request)["purpose"]
        sent = proposals.send_proposal(signed_in(request), slug, purpose)
        return Response(ProposalSerializer(sent).data, 201)


class ProposalAnswer(APIView):
    @extend_schema(request=ProposalAnswerSerializer, responses=ProposalSerializer)
    def post(self, request: Request, id: UUID) -> Response:
        """Approve, refuse or revoke a proposal for one of the caller's studies."""
        data = validated(ProposalAnswerSerializer, request)
        answered = proposals.answer_proposal(signed_in(request), id, **data)
        return Response(ProposalSerializer(answered).data)
