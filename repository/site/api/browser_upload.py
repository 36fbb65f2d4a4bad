"""The routes that the upload page's script calls, with the session cookie in place of a token."""

import base64
from dataclasses import asdict
from typing import Any

from django.urls import reverse
from rest_framework import serializers as s
from rest_framework.authentication import SessionAuthentication
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from ingest.errors import InputError
from repository.accounts.services import signed_in
from repository.site.api import tus
from repository.site.api.base import validated
from repository.uploads import folder_import


class _ListedSerializer(s.Serializer[Any]):
    path = s.CharField(trim_whitespace=False)
    size = s.IntegerField(min_value=0)
    modified = s.FloatField()


class _ListingSerializer(s.Serializer[Any]):
    title = s.CharField(allow_blank=True, default="")
    study = s.CharField(allow_blank=True, default="")
    manifest = s.CharField(allow_null=True, allow_blank=True, default=None)  # in Base64
    files = _ListedSerializer(many=True)


class _SessionAuthentication(SessionAuthentication):
    def enforce_csrf(self, request: Request) -> None:
        """Check CSRF on Django's own request, since DRF's would try to parse a file chunk."""
        super().enforce_csrf(request._request)  # type: ignore[arg-type]


class _BrowserView(APIView):
    authentication_classes = [_SessionAuthentication]
    schema = None


class BeginImport(_BrowserView):
    def post(self, request: Request) -> Response:
        data = validated(_ListingSerializer, request)
        listed = [folder_import.BrowserFile(**file) for file in data["files"]]
        try:
            manifest = None if data["manifest"] is None else base64.b64decode(data["manifest"])
        except ValueError:
            raise InputError("manifest: it must be in Base64.") from None
        user = signed_in(request)
        study, wanted = folder_import.begin_import(
            user, data["title"], listed, manifest, data["study"]
        )
        routes = {name: reverse(name, args=[study.slug]) for name in ("send", "sent", "describe")}
        return Response(routes | {"files": list(map(asdict, wanted))})


class BrowserUploads(_BrowserView, tus.Uploads):
    pass


class BrowserUpload(_BrowserView, tus.Upload):
    pass


class FinishImport(_BrowserView):
    def post(self, request: Request, slug: str) -> Response:
        folder_import.finish_import(signed_in(request), slug)
        return Response(status=204)
