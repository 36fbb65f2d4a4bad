"""API for private queries, error estimates and trial runs of scripts."""

from dataclasses import asdict, fields
from typing import Any
from uuid import UUID

from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers as s
from rest_framework.permissions import AllowAny
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.services import signed_in
from repository.queries import script_trials, services
from repository.queries.available_measures import available_measures
from repository.queries.error_estimates import estimate
from repository.queries.models import AnswerState
from repository.queries.pooling import find_pool
from repository.queries.question import DEFAULT_SLOT_S, Question
from repository.queries.results import Result
from repository.queries.score_plan import ModelQuestion
from repository.site.api.base import epsilon_field, string_list, validated
from repository.studies.services import find_studies


class MeasureSerializer(s.Serializer[Any]):
    name = s.CharField()
    description = s.CharField()
    unit = s.CharField()
    low = s.FloatField(allow_null=True)
    high = s.FloatField(allow_null=True)
    categories = string_list()
    bounds_by_label = s.DictField(child=s.ListField(child=s.FloatField()))


class ModelSerializer(s.Serializer[Any]):
    file = s.CharField(default="", allow_blank=True, help_text="The digest of a submitted file.")
    reference = s.CharField(default="", allow_blank=True, help_text="Or a pipeline's name.")
    window_s = s.FloatField(default=None, allow_null=True)
    rate_hz = s.FloatField(default=None, allow_null=True)
    sensors = string_list(default=list, max_length=100)
    classes = string_list(default=list, max_length=1000)
    frame = s.ChoiceField(["device", "gravity"], default="device")
    recall = s.BooleanField(default=False, help_text="Each class's too, for half of the ε.")


class QuestionSerializer(s.Serializer[Any]):
    studies = s.ListField(child=s.CharField(max_length=200))
    measure = s.CharField(default="", allow_blank=True)
    stat = s.CharField(default="mean", help_text="count, sum, mean, variance, quantile, histogram.")
    label = s.CharField(default="", allow_blank=True)  # type: ignore[assignment]
    where = string_list(
        default=list, help_text="Filters on declared attributes, such as `age>=30`."
    )
    group_by = s.CharField(default="", allow_blank=True)
    quantile = s.FloatField(default=None, allow_null=True)
    bins = s.IntegerField(default=None, allow_null=True)
    bounds = s.ListField(
        child=s.ListField(child=s.FloatField(), min_length=2, max_length=2), default=list
    )
    private = s.BooleanField(default=False, help_text="Add noise even where none is needed.")
    script = s.CharField(default="", allow_blank=True, trim_whitespace=False)
    slot_s = s.FloatField(default=DEFAULT_SLOT_S)
    files = s.DictField(
        child=s.CharField(), default=dict, help_text="A script's data files: digests, by name."
    )
    model = ModelSerializer(default=None, allow_null=True, help_text="To score a model.")
    compare = string_list(default=list, max_length=2, help_text="Two of the groups.")


class NewQuerySerializer(QuestionSerializer):
    epsilon = epsilon_field()


class NewEstimateSerializer(QuestionSerializer):
    epsilon = epsilon_field(default=None, allow_null=True)
    error = s.FloatField(default=None, allow_null=True, help_text="Use in place of `epsilon`.")


class NewPoolSerializer(QuestionSerializer):
    studies = s.ListField(child=s.CharField(max_length=200), default=list)
    epsilon = epsilon_field(default=None, allow_null=True)


class PoolSerializer(s.Serializer[Any]):
    studies = string_list(source="slugs")
    participants = s.IntegerField()
    left_out = s.DictField(child=s.CharField(), help_text="Why, by slug.")


class EstimateSerializer(s.Serializer[Any]):
    participants = s.IntegerField()
    epsilon = s.FloatField()
    error = s.FloatField(help_text="The expected half-width of the 95% interval.")
    unit = s.CharField()
    exact = s.BooleanField()
    repeated = s.BooleanField()
    remaining_epsilon = s.FloatField()
    duration_s = s.FloatField(allow_null=True)
    summary = s.CharField()
    warning = s.CharField()
    useful = s.BooleanField(help_text="False if the noise will hide most of the answer.")


class FigureSerializer(s.Serializer[Any]):
    name = s.CharField()
    value = s.FloatField(allow_null=True)
    interval = s.ListField(child=s.FloatField(), allow_null=True, help_text="95% noise interval.")
    too_noisy = s.BooleanField(help_text="The interval covers most of the possible range.")


class ResultSerializer(s.Serializer[Result]):
    id = s.UUIDField()
    state = s.ChoiceField(AnswerState.choices)
    studies = s.ListField(child=s.CharField())
    question = s.CharField(source="plan")
    title = s.CharField(source="plan.title", help_text="The question in plain words.")
    measure = s.CharField(source="plan.measure")
    stat = s.CharField(source="plan.stat")
    unit = s.CharField(source="plan.unit")
    exact = s.BooleanField(help_text="The caller may download the inputs, so there is no noise.")
    repeated = s.BooleanField(help_text="The answer was stored, and cost nothing this time.")
    figures = FigureSerializer(many=True)
    value = s.JSONField(help_text="The figure's value, or a list if there are several.")
    interval = s.JSONField()
    too_noisy = s.JSONField(help_text="The figure's flag, or a list if there are several.")
    difference = FigureSerializer(allow_null=True, help_text="Between two groups.")
    epsilon = s.FloatField()
    remaining_epsilon = s.FloatField(help_text="The lesser of the budget and the allowance.")
    ready_at = s.DateTimeField(allow_null=True, help_text="When a script's answer will appear.")
    cancelled_because = s.CharField()


class RehearsalSerializer(s.Serializer[Any]):
    value = s.ListField(child=s.FloatField(allow_null=True), allow_null=True)
    clamped = s.BooleanField()
    output = s.CharField()
    problem = s.CharField()
    seconds = s.FloatField()


class TrialSerializer(s.Serializer[Any]):
    id = s.UUIDField()
    state = s.CharField()
    runs = RehearsalSerializer(many=True)


def _question(data: dict[str, Any]) -> Question:
    given = {each.name: data[each.name] for each in fields(Question)}
    given["model"] = data["model"] and ModelQuestion(**data["model"])
    return Question(**given)


class Measures(APIView):
    permission_classes = [AllowAny]

    @extend_schema(
        parameters=[OpenApiParameter("study", many=True, description="Adds its attributes.")],
        responses=MeasureSerializer(many=True),
    )
    def get(self, request: Request) -> Response:
        """List the measures, with the bounds to which each participant's value is clamped."""
        slugs = request.query_params.getlist("study")
        studies = find_studies(request.user, slugs) if slugs else []
        return Response(list(map(asdict, available_measures(studies))))


class Estimates(APIView):
    @extend_schema(request=NewEstimateSerializer, responses=EstimateSerializer)
    def post(self, request: Request) -> Response:
        """Estimate the error for an ε, or the ε for an error. This spends no budget."""
        user, data = signed_in(request), validated(NewEstimateSerializer, request)
        found = estimate(user, data["studies"], _question(data), data["epsilon"], data["error"])
        return Response(EstimateSerializer(found).data)


class Pools(APIView):
    @extend_schema(request=NewPoolSerializer, responses=PoolSerializer)
    def post(self, request: Request) -> Response:
        """List every study that can answer a question, with `studies`. This spends no budget."""
        user, data = signed_in(request), validated(NewPoolSerializer, request)
        found = find_pool(user, _question(data), data["epsilon"], data["studies"])
        return Response(PoolSerializer(found).data)


class Queries(APIView):
    @extend_schema(request=NewQuerySerializer, responses={202: ResultSerializer})
    def post(self, request: Request) -> Response:
        """Ask for a statistic of a measure, an attribute or a script's result, or for a score."""
        user, data = signed_in(request), validated(NewQuerySerializer, request)
        query = services.ask_question(user, data["studies"], _question(data), data["epsilon"])
        return Response(ResultSerializer(services.collect(user, query.pk)).data, 202)


class QueryDetail(APIView):
    @extend_schema(responses=ResultSerializer)
    def get(self, request: Request, id: UUID) -> Response:
        """Get a query's state, and its answer once there is one."""
        return Response(ResultSerializer(services.collect(signed_in(request), id)).data)

    @extend_schema(responses={204: None})
    def delete(self, request: Request, id: UUID) -> Response:
        """Cancel a query. Nothing is refunded."""
        services.cancel(signed_in(request), id)
        return Response(status=204)


class Trials(APIView):
    @extend_schema(request=QuestionSerializer, responses={202: TrialSerializer})
    def post(self, request: Request) -> Response:
        """Start a trial run of a script or a model on simulated people. This spends no budget."""
        data = validated(QuestionSerializer, request)
        trial = script_trials.start_trial(signed_in(request), data["studies"], _question(data))
        return Response(TrialSerializer(trial).data, 202)


class TrialDetail(APIView):
    @extend_schema(responses=TrialSerializer)
    def get(self, request: Request, id: UUID) -> Response:
        """Get a trial run's state and results."""
        return Response(TrialSerializer(script_trials.own_trial(signed_in(request), id)).data)
