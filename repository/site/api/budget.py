"""API for a study's privacy budget, allowances and script approvals."""

from typing import Any
from uuid import UUID

from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.services import signed_in
from repository.queries import allowance_requests, budget_settings, script_approvals
from repository.site.api.base import epsilon_field, validated


class ChargeSerializer(s.Serializer[Any]):
    created_at = s.DateTimeField()
    analyst = s.CharField(source="analyst.username")
    question = s.CharField(source="answer.question")
    epsilon = s.FloatField()


class AllowanceRequestSerializer(s.Serializer[Any]):
    id = s.UUIDField(read_only=True)
    analyst = s.CharField(source="analyst.username", read_only=True)
    epsilon = epsilon_field(coerce_to_string=False, help_text="How much more.")
    reason = s.CharField()


class RequestAnswerSerializer(s.Serializer[Any]):
    grant = s.BooleanField()


class LedgerSerializer(s.Serializer[Any]):
    epsilon = s.FloatField(source="balance.total")
    spent = s.FloatField(source="balance.spent", help_text="ε spent by all analysts.")
    remaining_epsilon = s.FloatField(source="balance.remaining", help_text="Left to the caller.")
    allowance = s.FloatField(source="study.allowance")
    allowances = s.DictField(child=s.FloatField(), help_text="Per-analyst allowance overrides.")
    pool = s.CharField(source="study.pool")
    approve_code = s.BooleanField(source="study.approve_code")
    charges = ChargeSerializer(many=True, help_text="An analyst sees only their own.")
    requests = AllowanceRequestSerializer(many=True, help_text="Those for more that are waiting.")


class BudgetSerializer(s.Serializer[Any]):
    epsilon = epsilon_field(required=False)
    allowance = epsilon_field(required=False)
    pool = s.CharField(required=False, allow_blank=True)
    approve_code = s.BooleanField(required=False)


class AllowanceSerializer(s.Serializer[Any]):
    analyst = s.CharField()
    epsilon = epsilon_field(allow_null=True, help_text="Null restores the default allowance.")


class CodeReviewSerializer(s.Serializer[Any]):
    id = s.UUIDField(read_only=True)
    submitter = s.CharField(source="submitter.credentials", read_only=True)
    script = s.CharField(read_only=True)
    approved = s.BooleanField(help_text="Null until it is answered.")


class Budget(APIView):
    @extend_schema(responses=LedgerSerializer)
    def get(self, request: Request, slug: str) -> Response:
        """Get the study's privacy budget, allowances and charges."""
        return Response(
            LedgerSerializer(budget_settings.read_ledger(signed_in(request), slug)).data
        )

    @extend_schema(request=BudgetSerializer, responses=LedgerSerializer)
    def patch(self, request: Request, slug: str) -> Response:
        """Change the study's budget, default allowance, pool or script approval setting."""
        budget_settings.set_budget(signed_in(request), slug, **validated(BudgetSerializer, request))
        return self.get(request, slug)


class Allowances(APIView):
    @extend_schema(request=AllowanceSerializer, responses=LedgerSerializer)
    def post(self, request: Request, slug: str) -> Response:
        """Set how much of the study's budget one analyst may spend."""
        budget_settings.set_allowance(
            signed_in(request), slug, **validated(AllowanceSerializer, request)
        )
        return Response(
            LedgerSerializer(budget_settings.read_ledger(signed_in(request), slug)).data
        )


class AllowanceRequests(APIView):
    @extend_schema(request=AllowanceRequestSerializer, responses={201: AllowanceRequestSerializer})
    def post(self, request: Request, slug: str) -> Response:
        """Ask the contributor for more ε."""
        data = validated(AllowanceRequestSerializer, request)
        asked = allowance_requests.request_more(signed_in(request), slug, **data)
        return Response(AllowanceRequestSerializer(asked).data, 201)


class AllowanceRequestAnswer(APIView):
    @extend_schema(request=RequestAnswerSerializer, responses={204: None})
    def post(self, request: Request, id: UUID) -> Response:
        """Grant or decline a request for more ε."""
        grant = validated(RequestAnswerSerializer, request)["grant"]
        allowance_requests.answer_request(signed_in(request), id, grant=grant)
        return Response(status=204)


class CodeReviews(APIView):
    @extend_schema(responses=CodeReviewSerializer(many=True))
    def get(self, request: Request, slug: str) -> Response:
        """List the scripts submitted for the contributor's approval, newest first."""
        found = script_approvals.code_reviews(signed_in(request), slug)
        return Response(CodeReviewSerializer(found, many=True).data)


class CodeReviewAnswer(APIView):
    @extend_schema(request=CodeReviewSerializer, responses=CodeReviewSerializer)
    def post(self, request: Request, id: UUID) -> Response:
        """Approve or refuse a submitted script."""
        approve = validated(CodeReviewSerializer, request)["approved"]
        review = script_approvals.review_script(signed_in(request), id, approve=approve)
        return Response(CodeReviewSerializer(review).data)
