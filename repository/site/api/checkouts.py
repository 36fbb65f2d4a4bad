"""API for previewing, creating and downloading checkouts."""

from typing import Any
from uuid import UUID

from django.http import HttpResponseBase
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.services import signed_in
from repository.checkouts import services
from repository.checkouts.file_release import release_files
from repository.checkouts.models import DOWNLOAD_FORMATS, Checkout, Format, ReleasedFile
from repository.checkouts.selection import Selection
from repository.jobs.models import State
from repository.site.api.base import string_list, validated
from repository.site.api.studies import ReasonSerializer, RemedySerializer
from repository.site.download_responses import stream


class SelectionSerializer(s.Serializer[Any]):
    studies = string_list(default=list)
    whole_catalogue = s.BooleanField(default=False, help_text="Use in place of `studies`.")
    data_types = string_list(default=list)
    labels = string_list(default=list, help_text="Episodes that have any of these.")
    environments = string_list(default=list)
    where = string_list(default=list, help_text="Filters on attributes, such as `age>=30`.")
    format = s.ChoiceField(DOWNLOAD_FORMATS, default=Format.HDF5.value)


class NewCheckoutSerializer(SelectionSerializer):
    accept_terms = s.BooleanField(default=False)


class ShareSerializer(s.Serializer[Any]):
    study = s.CharField()
    data_type = s.CharField()
    level = s.CharField()
    form = s.CharField(help_text="Blank if nothing of this data type is released.")
    reasons = ReasonSerializer(many=True)
    applied = string_list(help_text="The id of every rule that matched.")
    remedies = RemedySerializer(many=True)


class SignalSummarySerializer(s.Serializer[Any]):
    name = s.CharField()
    data_type = s.CharField()
    transform = s.CharField()
    rates_hz = s.ListField(child=s.FloatField(), help_text="The lowest and the highest rate.")
    rate = s.CharField(help_text="`rates_hz` as text.")
    episodes = s.IntegerField()
    columns = s.DictField(child=s.IntegerField(), help_text="How many episodes have each column.")


class TableSummarySerializer(s.Serializer[Any]):
    study = s.CharField()
    transform = s.CharField()
    columns = string_list()
    participants = s.IntegerField()
    smallest_group = s.IntegerField()


class OfferSerializer(s.Serializer[Any]):
    levels = s.DictField(child=s.CharField())
    episodes = s.IntegerField()
    estimated_bytes = s.IntegerField(help_text="Roughly the size of all files, in this format.")
    shares = ShareSerializer(many=True)
    signals = SignalSummarySerializer(many=True)
    tables = TableSummarySerializer(many=True)
    labels = s.DictField(child=s.IntegerField(), help_text="How many episodes have each label.")
    terms = string_list()


class ReleasedFileSerializer(s.ModelSerializer[ReleasedFile]):
    class Meta:
        model = ReleasedFile
        fields = ["name", "size", "sha256"]


class CheckoutSerializer(s.ModelSerializer[Checkout]):
    levels = s.DictField(child=s.CharField())
    ended = s.CharField(help_text="Why its files were deleted. Blank until then.")
    episodes = s.IntegerField(source="items.count")
    size = s.IntegerField(allow_null=True, help_text="Of all files, in bytes. Null until `done`.")
    files = s.SerializerMethodField(help_text="Empty until the state is `done`.")

    class Meta:
        model = Checkout
        fields = [
            "id",
            "state",
            "format",
            "levels",
            "expires_at",
            "ended",
            "episodes",
            "size",
            "files",
        ]

    @extend_schema_field(ReleasedFileSerializer(many=True))
    def get_files(self, checkout: Checkout) -> object:
        ready = checkout.state == State.DONE and not checkout.ended
        files = list(checkout.files.order_by("name")) if ready else []
        return ReleasedFileSerializer(files, many=True).data


class Preview(APIView):
    @extend_schema(request=SelectionSerializer, responses=OfferSerializer)
    def post(self, request: Request) -> Response:
        """Show what a checkout would contain, why, and how to get more."""
        data = validated(SelectionSerializer, request)
        slugs = data.pop("studies")
        offer = services.preview_checkout(signed_in(request), slugs, Selection(**data))
        return Response(OfferSerializer(offer).data)


class Checkouts(APIView):
    @extend_schema(request=NewCheckoutSerializer, responses={202: CheckoutSerializer})
    def post(self, request: Request) -> Response:
        """Create a checkout. Poll it until its state is `done`, then download its files."""
        data = validated(NewCheckoutSerializer, request)
        slugs, accepted = data.pop("studies"), data.pop("accept_terms")
        checkout = services.create_checkout(
            signed_in(request), slugs, Selection(**data), accept_terms=accepted
        )
        return Response(CheckoutSerializer(checkout).data, 202)


class CheckoutDetail(APIView):
    @extend_schema(responses=CheckoutSerializer)
    def get(self, request: Request, id: UUID) -> Response:
        """Get a checkout's state and its list of files."""
        return Response(CheckoutSerializer(services.own_checkout(signed_in(request), id)).data)


class CheckoutFile(APIView):
    @extend_schema(responses={(200, "application/octet-stream"): OpenApiTypes.BINARY})
    def get(self, request: Request, id: UUID, name: str) -> HttpResponseBase:
        """Download one file of a checkout. Send a `Range` header to resume."""
        return stream(release_files(signed_in(request), id, name)[0], request)
