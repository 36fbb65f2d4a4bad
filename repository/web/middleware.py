"""Headers for every response, and a page for each error that a service raises."""

from collections.abc import Callable

from django.http import HttpRequest, HttpResponseBase
from django.shortcuts import render

from ingest.problems import InputError
from repository.errors import ServiceError
from repository.web.api import status_of

Handler = Callable[[HttpRequest], HttpResponseBase]
_TITLES = {403: "Not available to you", 404: "Not found"}


def protective_headers(get_response: Handler) -> Handler:
    def handle(request: HttpRequest) -> HttpResponseBase:
        response = get_response(request)
        response["Content-Security-Policy"] = (
            "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
        )
        response.setdefault("Cache-Control", "no-store")
        return response

    return handle


class ErrorPages:
    def __init__(self, get_response: Handler) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponseBase:
        return self.get_response(request)

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponseBase | None:
        if not isinstance(error, ServiceError | InputError):
            return None
        status = status_of(error)
        context = {
            "title": _TITLES.get(status, "That did not work"),
            "lines": str(error).split("\n"),
        }
        return render(request, "error.html", context, status=status)
