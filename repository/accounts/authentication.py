"""`Authorization: Bearer TOKEN`."""

from drf_spectacular.extensions import OpenApiAuthenticationExtension
from rest_framework.authentication import BaseAuthentication
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.request import Request

from repository.accounts.models import User
from repository.accounts.services import user_with_token


class BearerToken(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[User, None] | None:
        if not (header := request.headers.get("Authorization")):
            return None
        scheme, _, secret = header.partition(" ")
        if scheme.lower() == "bearer" and (user := user_with_token(secret.strip())):
            return user, None
        raise AuthenticationFailed("The token is not valid. Make a new one on your account page.")

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class BearerTokenScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = BearerToken
    name = "token"

    def get_security_definition(self, auto_schema: object) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}
