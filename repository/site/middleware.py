"""Middleware: security headers on every response, and error pages for service errors."""

from collections.abc import Callable

from allauth.socialaccount.models import SocialApp
from django.conf import settings
from django.db import DatabaseError
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.template.loader import render_to_string
from requests import RequestException

from ingest.errors import InputError
from repository.errors import NotFound, ServiceError, Unavailable, as_outage
from repository.site.api.base import reject_nul_in_url, status_of
from repository.vault.master_key import is_restoring

Handler = Callable[[HttpRequest], HttpResponseBase]
_TITLES = {403: "Not available to you", 404: "Not found", 503: "Not possible just now"}
_CSP = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; frame-ancestors 'none'; form-action 'self'"
)


def security_headers(get_response: Handler) -> Handler:
    def handle(request: HttpRequest) -> HttpResponseBase:
        # Browsers also apply form-action to the redirect to an identity provider.
        may_redirect = settings.SOCIALACCOUNT_PROVIDERS and request.path.startswith("/accounts/")
        extra_origins = " https: http://127.0.0.1:*" if may_redirect else ""
        if "\0" in request.path or "%00" in request.META.get("QUERY_STRING", ""):
            response: HttpResponseBase = reject_nul_in_url(request)
        else:
            response = get_response(request)
        response["Content-Security-Policy"] = _CSP + extra_origins
        response["Permissions-Policy"] = "camera=(), geolocation=(), microphone=()"
        response.setdefault("Cache-Control", "no-store")
        return response

    return handle


class ErrorPages:
    def __init__(self, get_response: Handler) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponseBase:
        return self.get_response(request)

    def process_view(self, request: HttpRequest, *_: object) -> HttpResponseBase | None:
        try:
            if not request.path.startswith("/health") and is_restoring():
                raise Unavailable("The server is being restored from a backup. Try again later.")
        except (Unavailable, DatabaseError) as error:
            return self.process_exception(request, error) or HttpResponse(status=503)
        return None

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponseBase | None:
        error = as_outage(error)
        if isinstance(error, SocialApp.DoesNotExist):
            error = NotFound("This server has no such way to sign in.")
        elif isinstance(error, RequestException):
            error = Unavailable("The service that you sign in with is unavailable. Try later.")
        if not isinstance(error, ServiceError | InputError):
            return None
        status = status_of(error)
        context = {
            "title": _TITLES.get(status, "That did not work"),
            "lines": str(error).split("\n"),
        }
        # In an outage, render without the request: its session and user need the database.
        shown = None if isinstance(error, Unavailable) else request
        return HttpResponse(render_to_string("error.html", context, shown), status=status)
