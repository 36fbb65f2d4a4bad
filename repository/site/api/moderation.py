"""API for held data, added data types, affiliation claims and take-downs."""

from dataclasses import asdict
from typing import Any
from uuid import UUID

from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from ingest.errors import InputError
from policies.custom_data_types import TypePolicy
from repository.access import held_data
from repository.access.models import DataType
from repository.access.services import own_policy
from repository.accounts.services import check_moderator, signed_in
from repository.moderation import affiliations
from repository.moderation.models import AffiliationClaim
from repository.moderation.queue import items_to_review, studies_to_review
from repository.site.api.base import string_list, validated
from repository.workflows.describe_held_data import describe_held
from repository.workflows.review import review, write_type_policy
from repository.workflows.take_down import restore, take_down


class HeldSerializer(s.Serializer[Any]):
    id = s.CharField(source="lookup")
    name = s.CharField(source="details.name")
    channels = string_list(source="details.channels")
    unit = s.CharField(source="details.unit")
    rates_hz = s.ListField(source="details.rates_hz", child=s.FloatField())
    description = s.CharField(source="details.description")
    verdict = s.CharField()
    answer = s.CharField(source="details.answer")
    kept_private = s.BooleanField()
    data_type = s.CharField()
    released_name = s.CharField()


class DescriptionSerializer(s.Serializer[Any]):
    description = s.CharField(allow_blank=True, default="")
    kept_private = s.BooleanField(default=False)


class TypePolicySerializer(s.Serializer[Any]):
    name = s.CharField()
    reason = s.CharField(help_text="Shown to requesters.")
    in_lab = s.DictField(child=s.CharField(), help_text="A level for each tier.")
    elsewhere = s.DictField(child=s.CharField())
    reduced_rate_hz = s.FloatField()
    version = s.IntegerField(read_only=True)


class ReviewSerializer(s.Serializer[Any]):
    items = s.DictField(
        child=s.CharField(allow_blank=True),
        help_text="Each item's id, and the name to release it under. Blank takes a suggested one.",
    )
    data_type = s.CharField(required=False, help_text="Maps the items to this known data type.")
    new_type = TypePolicySerializer(required=False)
    reject = s.BooleanField(default=False)
    answer = s.CharField(default="", allow_blank=True, max_length=2000)


class ClaimSerializer(s.ModelSerializer[AffiliationClaim]):
    account = s.CharField(source="user.username", read_only=True)
    country = s.CharField()

    class Meta:
        model = AffiliationClaim
        fields = ["id", "account", "affiliation", "country", "evidence", "verdict"]
        read_only_fields = ["id", "verdict"]


class ClaimAnswerSerializer(s.Serializer[Any]):
    accept = s.BooleanField()
    affiliation = s.CharField(default="", help_text="Corrects the institution's spelling.")
    answer = s.CharField(default="", allow_blank=True)


class WaitingStudySerializer(s.Serializer[Any]):
    slug = s.CharField()
    title = s.CharField()
    waiting = s.IntegerField()


class QueueSerializer(s.Serializer[Any]):
    studies = WaitingStudySerializer(many=True)
    claims = ClaimSerializer(many=True)


class GroundsSerializer(s.Serializer[Any]):
    reason = s.CharField()


class HeldItems(APIView):
    @extend_schema(responses=HeldSerializer(many=True))
    def get(self, request: Request, slug: str) -> Response:
        """List the data in the caller's study that is held because no policy covers it."""
        items = held_data.held_items(*own_policy(signed_in(request), slug))
        return Response([HeldSerializer(item).data for item in items])


class HeldItem(APIView):
    @extend_schema(request=DescriptionSerializer, responses=HeldSerializer)
    def put(self, request: Request, slug: str, item: str) -> Response:
        """Describe a held item for the moderators, or keep it private."""
        data = validated(DescriptionSerializer, request)
        described = describe_held(signed_in(request), slug, item, **data)
        return Response(HeldSerializer(described).data)


class Queue(APIView):
    @extend_schema(responses=QueueSerializer)
    def get(self, request: Request) -> Response:
        """List the studies and affiliation claims that are waiting for a moderator."""
        user = signed_in(request)
        found = {"studies": studies_to_review(user), "claims": affiliations.pending_claims(user)}
        return Response(QueueSerializer(found).data)


class Review(APIView):
    @extend_schema(responses=HeldSerializer(many=True))
    def get(self, request: Request, slug: str) -> Response:
        """List a study's held data for a moderator to review."""
        _, items = items_to_review(signed_in(request), slug)
        return Response([HeldSerializer(item).data for item in items])

    @extend_schema(request=ReviewSerializer, responses=HeldSerializer(many=True))
    def post(self, request: Request, slug: str) -> Response:
        """Map held data to a known type, write a policy for it, or reject it."""
        data = validated(ReviewSerializer, request)
        if sum(bool(data.get(name)) for name in ("data_type", "new_type", "reject")) != 1:
            raise InputError("Give one of data_type, new_type and reject.")
        to = TypePolicy(**data["new_type"]) if "new_type" in data else data.get("data_type")
        items = review(signed_in(request), slug, data["items"], to, data["answer"])
        return Response([HeldSerializer(item).data for item in items])


class DataTypes(APIView):
    @extend_schema(responses=TypePolicySerializer(many=True))
    def get(self, request: Request) -> Response:
        """List the data types that moderators have added, with their policies."""
        check_moderator(request.user)
        return Response([_type_json(each) for each in DataType.current().values()])

    @extend_schema(request=TypePolicySerializer, responses=TypePolicySerializer)
    def put(self, request: Request) -> Response:
        """Replace an added data type's policy with a new version."""
        policy = TypePolicy(**validated(TypePolicySerializer, request))
        return Response(_type_json(write_type_policy(signed_in(request), policy, replacing=True)))


class Claims(APIView):
    @extend_schema(request=ClaimSerializer, responses={201: ClaimSerializer})
    def post(self, request: Request) -> Response:
        """Ask the moderators to verify the caller's affiliation."""
        data = validated(ClaimSerializer, request)
        claim = affiliations.claim_affiliation(signed_in(request), **data)
        return Response(ClaimSerializer(claim).data, 201)


class ClaimAnswer(APIView):
    @extend_schema(request=ClaimAnswerSerializer, responses=ClaimSerializer)
    def post(self, request: Request, id: UUID) -> Response:
        """Accept or reject an affiliation claim."""
        data = validated(ClaimAnswerSerializer, request)
        return Response(
            ClaimSerializer(affiliations.answer_claim(signed_in(request), id, **data)).data
        )


class TakeDown(APIView):
    @extend_schema(request=GroundsSerializer, responses={204: None})
    def post(self, request: Request, slug: str) -> Response:
        """Take a published study down. Nothing is destroyed."""
        reason = validated(GroundsSerializer, request)["reason"]
        take_down(signed_in(request), slug, reason)
        return Response(status=204)

    @extend_schema(responses={204: None})
    def delete(self, request: Request, slug: str) -> Response:
        """Restore a study that was taken down."""
        restore(signed_in(request), slug)
        return Response(status=204)


def _type_json(added: DataType) -> dict[str, Any]:
    return asdict(added.policy) | {"version": added.version}
