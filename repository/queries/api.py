from dataclasses import asdict
from typing import Any
from uuid import UUID

from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.permissions import AllowAny
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from analytics.pipelines.registry import MEASURES
from repository.accounts.services import signed_in
from repository.jobs.models import State
from repository.queries import services
from repository.web.api import validated


class MeasureSerializer(s.Serializer[Any]):
    name = s.CharField()
    description = s.CharField()
    unit = s.CharField()
    low = s.FloatField()
    high = s.FloatField()


class NewQuerySerializer(s.Serializer[Any]):
    studies = s.ListField(child=s.CharField(max_length=200))
    measure = s.CharField()
    stat = s.CharField()
    epsilon = s.DecimalField(max_digits=None, decimal_places=None)


class ResultSerializer(s.Serializer[services.Result]):
    id = s.UUIDField()
    state = s.ChoiceField(State.choices)
    studies = s.ListField(child=s.CharField())
    measure = s.CharField()
    stat = s.CharField()
    exact = s.BooleanField(help_text="The caller may download the inputs, so there is no noise.")
    repeated = s.BooleanField(help_text="The answer was stored, and cost nothing this time.")
    value = s.FloatField(allow_null=True)
    interval = s.ListField(child=s.FloatField(), allow_null=True, help_text="95%, for the noise.")
    epsilon = s.FloatField()
    remaining_epsilon = s.FloatField(help_text="The lesser of the budget and the allowance.")


class Measures(APIView):
    permission_classes = [AllowAny]

    @extend_schema(responses=MeasureSerializer(many=True))
    def get(self, request: Request) -> Response:
        """What can be asked, with the bounds to which each participant's value is clamped."""
        return Response([asdict(m) | {"name": name} for name, (_, m) in MEASURES.items()])


class Queries(APIView):
    @extend_schema(request=NewQuerySerializer, responses={202: ResultSerializer})
    def post(self, request: Request) -> Response:
        user, data = signed_in(request), validated(NewQuerySerializer, request)
        query = services.ask(user, data["studies"], data["measure"], data["stat"], data["epsilon"])
        return Response(ResultSerializer(services.collect(user, query.pk)).data, 202)


class OneQuery(APIView):
    @extend_schema(responses=ResultSerializer)
    def get(self, request: Request, id: UUID) -> Response:
        return Response(ResultSerializer(services.collect(signed_in(request), id)).data)
