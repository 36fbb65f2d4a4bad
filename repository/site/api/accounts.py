"""API views of the caller's own account and notices."""

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from repository.accounts.models import User
from repository.accounts.services import signed_in
from repository.notices.models import Notice


class AccountSerializer(serializers.ModelSerializer[User]):
    class Meta:
        model = User
        fields = ["username", "tier", "is_moderator", "affiliation", "country", "email"]


class Me(APIView):
    @extend_schema(responses=AccountSerializer)
    def get(self, request: Request) -> Response:
        """Get the account that the token belongs to."""
        return Response(AccountSerializer(signed_in(request)).data)


class NoticeSerializer(serializers.ModelSerializer[Notice]):
    class Meta:
        model = Notice
        fields = ["created_at", "subject", "body", "path"]


class Notices(generics.ListAPIView[Notice]):
    """List the caller's notices, newest first."""

    serializer_class = NoticeSerializer

    def get_queryset(self) -> QuerySet[Notice]:
        return signed_in(self.request).notices.order_by("-pk")
