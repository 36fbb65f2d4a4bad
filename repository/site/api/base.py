"""Shared parts of the API: serializer fields, request validation and the error format."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from django.core.exceptions import RequestDataTooBig, TooManyFieldsSent
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.views import defaults
from rest_framework import serializers
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.renderers import BaseRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from ingest.errors import InputError, LimitExceeded
from repository.errors import ServiceError, as_outage

Form = TypeVar("Form", bound=serializers.Serializer[Any])


class ErrorSerializer(serializers.Serializer[Any]):
    code = serializers.CharField()
    detail = serializers.CharField(help_text="The cause and the remedy. One problem a line.")


class IgnoreAccept(DefaultContentNegotiation):
    """Ignores `Accept`, as each route has one format and a download may ask for its own type."""

    def select_renderer(
        self, request: Request, renderers: Iterable[BaseRenderer], format_suffix: str | None = None
    ) -> tuple[BaseRenderer, str]:
        renderer = next(iter(renderers))
        return renderer, renderer.media_type


def string_list(**options: Any) -> serializers.ListField:
    return serializers.ListField(child=serializers.CharField(trim_whitespace=False), **options)


def epsilon_field(**options: Any) -> serializers.DecimalField:
    return serializers.DecimalField(max_digits=None, decimal_places=None, **options)


def validated(form: type[Form], request: Request) -> dict[str, Any]:
    serializer = form(data=request.data)
    serializer.is_valid(raise_exception=True)
    return dict(serializer.validated_data)


def status_of(error: ServiceError | InputError) -> int:
    if isinstance(error, ServiceError):
        return error.status
    return 413 if isinstance(error, LimitExceeded) else 400


def error_response(error: Exception, context: dict[str, Any]) -> Response | None:
    from rest_framework.views import exception_handler  # which imports this module's classes

    error = as_outage(error)
    if isinstance(error, RecursionError | RequestDataTooBig | TooManyFieldsSent):
        error = LimitExceeded("The request is too large or too deeply nested. Send less.")
    if isinstance(error, ServiceError | InputError):
        code = error.code if isinstance(error, ServiceError) else "bad_input"
        return Response({"code": code, "detail": str(error)}, status_of(error))
    if response := exception_handler(error, context):
        codes = {400: "bad_input", 401: "not_signed_in", 403: "refused", 404: "not_found"}
        codes[429] = "too_many_requests"
        detail = "\n".join(_messages(response.data))
        response.data = {"code": codes.get(response.status_code, "error"), "detail": detail}
    return response


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    if not request.path.startswith("/api/"):
        return defaults.page_not_found(request, exception)
    detail = "There is no such route. A study is named by its slug, such as walking-1a2b3c4d."
    return JsonResponse({"code": "not_found", "detail": detail}, status=404)


def _messages(detail: object, field: str = "") -> Iterator[str]:
    if isinstance(detail, dict):
        for name, inner in detail.items():
            general = name in ("detail", "non_field_errors")
            yield from _messages(inner, field if general or isinstance(name, int) else name)
    elif isinstance(detail, list):
        for inner in detail:
            yield from _messages(inner, field)
    else:
        yield f"{field}: {detail}" if field else str(detail)


def reject_nul_in_url(request: HttpRequest) -> HttpResponse:
    """Respond with 400 to a URL with a NUL, which PostgreSQL cannot even compare."""
    detail = "The address has a NUL character. Remove it."
    return JsonResponse({"code": "bad_input", "detail": detail}, status=400)
