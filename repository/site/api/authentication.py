"""Bearer token authentication, and the scope that each route needs."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from django.utils import timezone
from drf_spectacular.extensions import OpenApiAuthenticationExtension
from rest_framework.authentication import BaseAuthentication
from rest_framework.exceptions import AuthenticationFailed, PermissionDenied
from rest_framework.request import Request

from repository.accounts.models import Scope, Token, User
from repository.accounts.services import find_token

if TYPE_CHECKING:  # it imports this module
    from rest_framework.views import APIView


def scoped(
    view: "type[APIView]", scope: Scope | None, **by_method: Scope | None
) -> Callable[..., Any]:
    """Make a view that needs a token scope. None accepts any token; unscoped views accept none."""
    routed: Any = view.as_view()
    routed.scopes = {"": scope, **by_method}
    return routed  # type: ignore[no-any-return]


def scope_for(view: object, method: str) -> Scope | None:
    scopes: Mapping[str, Scope | None] | None = getattr(view, "scopes", None)
    if scopes is None:
        raise PermissionDenied("This route takes no token.")
    return scopes.get(method, scopes[""])


class BearerToken(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[User, Token] | None:
        if not (header := request.headers.get("Authorization")):
            return None
        scheme, _, secret = header.partition(" ")
        token = find_token(secret.strip()) if scheme.lower() == "bearer" else None
        if token is None or token.expired:
            fault = "has expired" if token else "is not valid"
            raise AuthenticationFailed(f"The token {fault}. Make a new one on your account page.")
        route = request.resolver_match and request.resolver_match.func
        if not token.allows(scope := scope_for(route, request.method or "")):
            raise PermissionDenied(
                f"This needs a token with the scope {scope}. Make one on your account page."
            )
        if token.used_on != (today := timezone.now().date()):
            Token.objects.filter(pk=token.pk).update(used_on=today)
        return token.user, token

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class BearerTokenScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = BearerToken
    name = "token"

    def get_security_definition(self, auto_schema: object) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}
