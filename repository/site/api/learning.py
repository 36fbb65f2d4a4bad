"""API for training and evaluating pipelines on the server."""

from typing import Any
from uuid import UUID

from django.http import HttpResponseBase
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from analytics.evaluation.splits import Split
from repository.accounts.services import signed_in
from repository.checkouts.selection import Selection
from repository.learning import services
from repository.learning.models import Task
from repository.site.api.base import string_list, validated
from repository.site.download_responses import stream


class NewLearningJobSerializer(s.Serializer[Any]):
    studies = string_list()
    task = s.ChoiceField(Task.choices)
    pipeline = s.CharField()
    method = s.CharField(default="", allow_blank=True)
    split = s.ChoiceField([each.value for each in Split], default="", allow_blank=True)
    data_type = s.ChoiceField(["motion", "audio"], default="motion")
    accept_terms = s.BooleanField(default=False)


class LearningOutcomeSerializer(s.Serializer[Any]):
    id = s.UUIDField()
    state = s.CharField()
    problem = s.CharField()
    summary = s.JSONField(help_text="A model's classes, or an evaluation's scores.")
    sha256 = s.CharField(help_text="The digest of the model file or the HTML report.")


class Jobs(APIView):
    @extend_schema(request=NewLearningJobSerializer, responses={202: LearningOutcomeSerializer})
    def post(self, request: Request) -> Response:
        """Start training or evaluating a pipeline on data that the caller may download."""
        user, data = signed_in(request), validated(NewLearningJobSerializer, request)
        slugs, selection = data.pop("studies"), Selection([data.pop("data_type")])
        job = services.start_job(user, slugs, selection, **data)
        return Response(LearningOutcomeSerializer(services.outcome_of(user, job.pk)).data, 202)


class JobDetail(APIView):
    @extend_schema(responses=LearningOutcomeSerializer)
    def get(self, request: Request, id: UUID) -> Response:
        """Get a training or evaluation job's state and summary."""
        return Response(LearningOutcomeSerializer(services.outcome_of(signed_in(request), id)).data)


class JobFile(APIView):
    @extend_schema(responses={(200, "application/octet-stream"): OpenApiTypes.BINARY})
    def get(self, request: Request, id: UUID) -> HttpResponseBase:
        """Download a finished job's model or HTML report."""
        return stream(services.release_result(signed_in(request), id))
