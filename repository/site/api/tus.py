"""Resumable uploads by tus 1.0, with creation, creation-with-upload, checksum and termination."""

import base64
import re
from collections.abc import Iterator
from typing import Any
from uuid import UUID

from django.conf import settings
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework.exceptions import UnsupportedMediaType
from rest_framework.permissions import BasePermission
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from ingest.errors import InputError
from repository.accounts.services import signed_in
from repository.errors import ServiceError
from repository.uploads import chunks
from repository.uploads.models import SourceFile
from repository.vault.objects import CHUNK_BYTES

VERSION = "1.0.0"
CONTENT_TYPE = "application/offset+octet-stream"
ALGORITHMS = ("sha1", "sha256", "md5")
_BODY = {CONTENT_TYPE: OpenApiTypes.BINARY}


class WrongVersion(ServiceError):
    status = 412
    code = "wrong_version"


class LengthRequired(ServiceError):
    status = 411
    code = "length_required"


def _headers(*required: str, optional: str = "") -> list[OpenApiParameter]:
    names = filter(None, ["Tus-Resumable", *required, optional])
    return [OpenApiParameter(n, location="header", required=n != optional) for n in names]


class _TusView(APIView):
    def get_permissions(self) -> Any:
        return (
            list[BasePermission]()
            if self.request.method == "OPTIONS"
            else super().get_permissions()
        )

    def dispatch(self, request: Any, *args: Any, **kwargs: Any) -> Any:
        if request.method == "POST":
            request.method = request.headers.get("X-HTTP-Method-Override", "POST").upper()
        response = super().dispatch(request, *args, **kwargs)
        response["Tus-Resumable"] = response["Tus-Version"] = VERSION
        return response

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        if request.method != "OPTIONS" and request.headers.get("Tus-Resumable") != VERSION:
            raise WrongVersion(f"Send the header Tus-Resumable: {VERSION}.")

    def options(self, request: Any, *args: Any, **kwargs: Any) -> Response:
        headers = {
            "Tus-Extension": "creation,creation-with-upload,checksum,termination",
            "Tus-Checksum-Algorithm": ",".join(ALGORITHMS),
            "Tus-Max-Size": str(settings.LIMITS.file_bytes),
        }
        return Response(status=204, headers=headers)


class Uploads(_TusView):
    @extend_schema(
        parameters=_headers("Upload-Length", "Upload-Metadata", optional="Upload-Checksum"),
        request=_BODY,
        responses={201: None},
    )
    def post(self, request: Request, slug: str) -> Response:
        """Start a file upload. Metadata: `filename` (path in the study), optional `sha256`."""
        metadata = _metadata(request)
        size = _number(request, "Upload-Length")
        file = chunks.begin_file(
            signed_in(request), slug, metadata["filename"], size, metadata.get("sha256", "")
        )
        if request.content_type == CONTENT_TYPE and size:
            file = _append(request, file, 0)
        location = request.build_absolute_uri(reverse("tus-upload", args=[file.pk]))
        return Response(status=201, headers={"Location": location, **_offset_headers(file)})


class Upload(_TusView):
    @extend_schema(parameters=_headers(), responses={200: None})
    def head(self, request: Request, id: UUID) -> Response:
        """Get the upload's offset: how many bytes have arrived."""
        file = chunks.own_file(signed_in(request), id)
        name = base64.b64encode(file.details.path.encode()).decode()
        return Response(headers={"Upload-Metadata": f"filename {name}", **_offset_headers(file)})

    @extend_schema(
        parameters=_headers("Upload-Offset", optional="Upload-Checksum"),
        request=_BODY,
        responses={204: None},
    )
    def patch(self, request: Request, id: UUID) -> Response:
        """Append bytes to the upload, at the offset that `HEAD` reports."""
        file = chunks.own_file(signed_in(request), id)
        if request.content_type != CONTENT_TYPE:
            raise UnsupportedMediaType(request.content_type, f"Send the bytes as {CONTENT_TYPE}.")
        file = _append(request, file, _number(request, "Upload-Offset"))
        return Response(status=204, headers=_offset_headers(file))

    @extend_schema(parameters=_headers(), responses={204: None})
    def delete(self, request: Request, id: UUID) -> Response:
        """Remove a file from a draft, whether or not its upload is complete."""
        chunks.remove_file(signed_in(request), id)
        return Response(status=204)


def _offset_headers(file: SourceFile) -> dict[str, str]:
    return {"Upload-Offset": str(file.received), "Upload-Length": str(file.size)}


def _append(request: Request, file: SourceFile, offset: int) -> SourceFile:
    if "Transfer-Encoding" in request.headers:
        raise LengthRequired("Send the header Content-Length.")
    length = _number(request, "Content-Length") if request.headers.get("Content-Length") else 0
    if offset == file.received and offset + length > file.size:
        raise InputError("More was sent than the file's declared length. Start it again.")
    return chunks.append(signed_in(request), file, offset, _body(request), _checksum(request))


def _body(request: Request) -> Iterator[bytes]:
    """Yield what arrives before the connection ends, so that a broken upload can resume."""
    try:
        while request.stream and (chunk := request.stream.read(CHUNK_BYTES)):
            yield chunk
    except OSError:
        return


def _number(request: Request, header: str) -> int:
    if not re.fullmatch("[0-9]{1,18}", text := request.headers.get(header, "")):
        raise InputError(f"The header {header} must be a number of bytes.")
    return int(text)


def _metadata(request: Request) -> dict[str, str]:
    pairs = (
        p.strip().partition(" ") for p in request.headers.get("Upload-Metadata", "").split(",")
    )
    try:
        metadata = {key: base64.b64decode(text, validate=True).decode() for key, _, text in pairs}
    except ValueError:
        metadata = {}
    if not metadata.get("filename"):
        raise InputError("Upload-Metadata must have `filename`: the file's path, in Base64.")
    return metadata


def _checksum(request: Request) -> chunks.Checksum | None:
    if not (header := request.headers.get("Upload-Checksum")):
        return None
    algorithm, _, text = header.partition(" ")
    try:
        if algorithm in ALGORITHMS:
            return chunks.Checksum(algorithm, base64.b64decode(text, validate=True))
    except ValueError:
        pass
    raise InputError(f"Upload-Checksum must be one of {', '.join(ALGORITHMS)}, then Base64.")
