"""API for submitted files, leaderboards and a study's released summary."""

from typing import Any
from uuid import UUID

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.permissions import AllowAny, IsAuthenticatedOrReadOnly
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.services import signed_in
from repository.errors import NotFound
from repository.queries import leaderboard, submitted_files, summaries
from repository.site.api.base import epsilon_field, string_list, validated
from repository.site.api.queries import FigureSerializer
from repository.studies.services import find_study
from repository.vault.objects import CHUNK_BYTES


class SubmittedFileSerializer(s.Serializer[Any]):
    digest = s.CharField(help_text="Its SHA-256, by which a question names it.")
    size = s.IntegerField()


class PublishedScoreSerializer(s.Serializer[Any]):
    name = s.CharField(help_text="The model's name on the leaderboard.")


class EntrySerializer(s.Serializer[Any]):
    query = s.UUIDField(allow_null=True, help_text="Null for the baseline.")
    name = s.CharField()
    author = s.CharField()
    value = s.FloatField(source="figure.value")
    interval = s.ListField(child=s.FloatField(), source="figure.interval")
    too_noisy = s.BooleanField(source="figure.too_noisy")
    epsilon = s.FloatField()
    ranks = s.ListField(child=s.IntegerField(), help_text="The best and the worst possible.")
    tied = s.BooleanField()


class BoardSerializer(s.Serializer[Any]):
    metric = s.CharField()
    classes = string_list()
    entries = EntrySerializer(many=True)
    unscored_baseline = s.CharField(help_text="The reference pipeline, until someone scores it.")


class NewSummarySerializer(s.Serializer[Any]):
    share = epsilon_field(
        default=lambda: summaries.DEFAULT_SHARE, help_text="Of the budget. By default 0.2."
    )
    items = string_list(default=list, help_text="By default, as many as stay useful.")


class SummaryItemSerializer(s.Serializer[Any]):
    name = s.CharField()
    title = s.CharField(source="plan.title")
    unit = s.CharField(source="plan.unit")
    chosen = s.BooleanField()
    error = s.FloatField(source="expected.error", help_text="If it is among those chosen.")
    useful = s.BooleanField(source="expected.useful")


class SummaryPreviewSerializer(s.Serializer[Any]):
    epsilon = s.FloatField()
    budget_left = s.FloatField()
    items = SummaryItemSerializer(many=True)


class SummaryPartSerializer(s.Serializer[Any]):
    title = s.CharField(source="plan.title")
    unit = s.CharField(source="plan.unit")
    figures = FigureSerializer(many=True)


class ReleasedSummarySerializer(s.Serializer[Any]):
    epsilon = s.FloatField()
    state = s.CharField()
    parts = SummaryPartSerializer(many=True)


class SubmittedFiles(APIView):
    @extend_schema(
        request={"application/octet-stream": OpenApiTypes.BINARY},
        responses={201: SubmittedFileSerializer},
    )
    def post(self, request: Request) -> Response:
        """Send a model or a script's data file. It is kept for 30 days."""
        user, stream = signed_in(request), request.stream
        chunks = iter(lambda: stream.read(CHUNK_BYTES), b"") if stream else iter(())
        stated = request.headers.get("Content-Length", "")
        file = submitted_files.store_file(user, chunks, int(stated) if stated.isdecimal() else None)
        return Response(SubmittedFileSerializer(file).data, 201)


class PublishedScore(APIView):
    @extend_schema(request=PublishedScoreSerializer, responses=PublishedScoreSerializer)
    def put(self, request: Request, id: UUID) -> Response:
        """Put your private score on its study's leaderboard."""
        name = validated(PublishedScoreSerializer, request)["name"]
        score = leaderboard.publish_score(signed_in(request), id, name)
        return Response(PublishedScoreSerializer(score).data)

    @extend_schema(responses={204: None})
    def delete(self, request: Request, id: UUID) -> Response:
        """Take a score off the leaderboard, as its author, the contributor or a moderator."""
        leaderboard.remove_score(signed_in(request), id)
        return Response(status=204)


class Leaderboard(APIView):
    permission_classes = [AllowAny]

    @extend_schema(responses=BoardSerializer(many=True))
    def get(self, request: Request, slug: str) -> Response:
        """List this version's published scores, in a board for each set of classes."""
        boards = leaderboard.boards_of(request.user, find_study(request.user, slug))
        return Response(BoardSerializer(boards, many=True).data)


class Summary(APIView):
    permission_classes = [IsAuthenticatedOrReadOnly]

    @extend_schema(responses=ReleasedSummarySerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get the summary that the contributor has released. This spends no budget."""
        if not (released := summaries.read_summary(find_study(request.user, slug))):
            raise NotFound("The contributor has released no summary of this study.")
        return Response(ReleasedSummarySerializer(released).data)

    @extend_schema(request=NewSummarySerializer, responses=ReleasedSummarySerializer)
    def post(self, request: Request, slug: str) -> Response:
        """Release this version's one summary, for a share of the budget."""
        data = validated(NewSummarySerializer, request)
        summaries.release_summary(signed_in(request), slug, data["share"], data["items"])
        return self.get(request, slug)


class SummaryPreview(APIView):
    @extend_schema(request=NewSummarySerializer, responses=SummaryPreviewSerializer)
    def post(self, request: Request, slug: str) -> Response:
        """Get the expected errors of a summary. This spends no budget."""
        data = validated(NewSummarySerializer, request)
        found = summaries.preview_summary(signed_in(request), slug, data["share"], data["items"])
        return Response(SummaryPreviewSerializer(found).data)
