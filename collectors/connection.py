"""HTTP to an EarShare server, with its errors as exceptions."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import httpx

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_MAX_RATE_LIMIT_RETRIES = 3
_MAX_OUTAGE_S = 15.0


class ClientError(Exception):
    """A request failed. Unless it is one of the subclasses, the fault is not the caller's."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class Unreachable(ClientError):
    """The connection failed, or the server is temporarily unavailable."""


class RateLimited(Unreachable):
    """The server's rate limit was reached, and it did nothing."""

    def __init__(self, message: str, wait_s: float) -> None:
        super().__init__(message, 429)
        self.wait_s = wait_s


class Rejected(ClientError):
    """The request, the address or the saved login is invalid, or there is no such study."""


class Refused(ClientError):
    """A policy, a budget or a permission forbids it."""


class Connection:
    """An authenticated HTTP connection to one server's API."""

    def __init__(self, url: str, token: str | None = None) -> None:
        try:
            base = httpx.URL(url.rstrip("/") + "/api/v1/")
        except httpx.InvalidURL:
            base = httpx.URL()
        local = base.host in _LOOPBACK
        if not base.host or base.scheme not in (("https", "http") if local else ("https",)):
            raise Rejected(
                f"{url} is not a usable address. Use https://, or http://127.0.0.1:PORT."
            )
        if token and not (token.isascii() and token.isprintable()):
            raise Rejected("The token has characters that no token has. Copy it again.")
        self.url = url.rstrip("/")
        self._http = httpx.Client(
            base_url=base,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=httpx.Timeout(600, connect=10),
            trust_env=not local,
        )

    def close(self) -> None:
        self._http.close()

    @contextmanager
    def stream(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        """Stream a response, waiting out rate limits. A body sent in chunks must be a list."""
        try:
            for tries_left in reversed(range(_MAX_RATE_LIMIT_RETRIES + 1)):
                chunks = options.get("content")
                fresh_body: dict[str, Any] = (
                    {"content": iter(chunks)} if isinstance(chunks, list) else {}
                )
                with self._http.stream(method, path, **options | fresh_body) as response:
                    if response.is_success:
                        yield response
                        return
                    error = self._error(response)
                if not (isinstance(error, RateLimited) and tries_left):
                    raise error
                time.sleep(error.wait_s)
        except httpx.TransportError as cause:
            raise Unreachable(
                f"The connection to {self.url} failed ({cause or type(cause).__name__}). "
                "Check the address, and that the server is running."
            ) from None

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        with self.stream(method, path, **options) as response:
            response.read()
        return response

    def json(self, method: str, path: str, body: object = None, **options: Any) -> Any:
        try:
            return self.request(method, path, json=body, **options).json()
        except ValueError:
            raise ClientError(f"{self.url} does not answer as EarShare does. Check it.") from None

    def poll(self, path: str, finished: Callable[[Any], bool]) -> Any:
        """Repeat a GET until the answer is `finished`. The server ends every job eventually."""
        pause_s = 0.05
        answered_at = time.monotonic()
        while True:
            try:
                if finished(answer := self.json("GET", path)):
                    return answer
                answered_at = time.monotonic()
            except Unreachable:  # the job goes on through a restart of the web server
                if time.monotonic() - answered_at > _MAX_OUTAGE_S:
                    raise
            time.sleep(pause_s)
            pause_s = min(1.0, pause_s * 1.3)

    def _error(self, response: httpx.Response) -> ClientError:
        status = response.status_code
        response.read()
        try:
            message = str(response.json()["detail"])
        except (ValueError, KeyError, TypeError):
            message = f"{self.url} answered with HTTP status {status}."
        if status == 401:
            message += " Set EARSHARE_TOKEN, or run `earshare login`."
        if status in (401, 403):
            return Refused(message, status)
        if status == 429:
            seconds = response.headers.get("Retry-After", "")
            return RateLimited(message, min(60, int(seconds)) if seconds.isdecimal() else 10)
        if status in (502, 503, 504):
            return Unreachable(message, status)
        return (Rejected if 400 <= status < 500 else ClientError)(message, status)
