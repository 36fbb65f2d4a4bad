"""API for the caller's own account."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.models import User
from repository.accounts.services import signed_in


class AccountSerializer(serializers.ModelSerializer[User]):
    class Meta:
        model = User
        fields = ["username", "tier", "is_moderator", "affiliation", "country", "email"]


class Me(APIView):
    @extend_schema(responses=AccountSerializer)
    def get(self, request: Request) -> Response:
        """Get the account that the token belongs to."""
        return Response(AccountSerializer(signed_in(request)).data)
