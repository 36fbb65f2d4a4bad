from typing import Any
from uuid import UUID

from django.http import StreamingHttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.services import signed_in
from repository.checkouts import services
from repository.checkouts.models import Checkout, ReleasedFile
from repository.jobs.models import State
from repository.studies.api import ReasonSerializer
from repository.web.api import validated
from repository.web.downloads import stream


class SelectionSerializer(s.Serializer[Any]):
    studies = s.ListField(child=s.CharField(max_length=200))


class NewCheckoutSerializer(SelectionSerializer):
    accept_terms = s.BooleanField(default=False)


class ShareSerializer(s.Serializer[Any]):
    study = s.CharField()
    data_type = s.CharField()
    level = s.CharField()
    form = s.CharField(help_text="Blank if nothing of this data type is released.")
    reasons = ReasonSerializer(many=True)


class OfferSerializer(s.Serializer[Any]):
    levels = s.DictField(child=s.CharField())
    episodes = s.IntegerField()
    shares = ShareSerializer(many=True)
    terms = s.ListField(child=s.CharField())


class ReleasedFileSerializer(s.ModelSerializer[ReleasedFile]):
    class Meta:
        model = ReleasedFile
        fields = ["name", "size", "sha256"]


class CheckoutSerializer(s.ModelSerializer[Checkout]):
    levels = s.DictField(child=s.CharField())
    files = s.SerializerMethodField(help_text="Empty until the state is `done`.")

    class Meta:
        model = Checkout
        fields = ["id", "state", "levels", "expires_at", "files"]

    @extend_schema_field(ReleasedFileSerializer(many=True))
    def get_files(self, checkout: Checkout) -> object:
        files = list(checkout.files.order_by("name")) if checkout.state == State.DONE else []
        return ReleasedFileSerializer(files, many=True).data


class Preview(APIView):
    @extend_schema(request=SelectionSerializer, responses=OfferSerializer)
    def post(self, request: Request) -> Response:
        """What a checkout would hold, and why."""
        slugs = validated(SelectionSerializer, request)["studies"]
        return Response(OfferSerializer(services.preview_checkout(signed_in(request), slugs)).data)


class Checkouts(APIView):
    @extend_schema(request=NewCheckoutSerializer, responses={202: CheckoutSerializer})
    def post(self, request: Request) -> Response:
        data = validated(NewCheckoutSerializer, request)
        checkout = services.create_checkout(
            signed_in(request), data["studies"], accept_terms=data["accept_terms"]
        )
        return Response(CheckoutSerializer(checkout).data, 202)


class OneCheckout(APIView):
    @extend_schema(responses=CheckoutSerializer)
    def get(self, request: Request, id: UUID) -> Response:
        return Response(CheckoutSerializer(services.own_checkout(signed_in(request), id)).data)


class File(APIView):
    @extend_schema(responses={(200, "application/octet-stream"): OpenApiTypes.BINARY})
    def get(self, request: Request, id: UUID, name: str) -> StreamingHttpResponse:
        """One episode as HDF5."""
        return stream(services.release_files(signed_in(request), id, name)[0])
