"""API for the caller's notices."""

from django.db.models import QuerySet
from rest_framework import generics, serializers

from repository.accounts.services import signed_in
from repository.notices.models import Notice


class NoticeSerializer(serializers.ModelSerializer[Notice]):
    class Meta:
        model = Notice
        fields = ["created_at", "subject", "body", "path"]


class Notices(generics.ListAPIView[Notice]):
    """List the caller's notices, newest first."""

    serializer_class = NoticeSerializer

    def get_queryset(self) -> QuerySet[Notice]:
        return signed_in(self.request).notices.order_by("-pk")
