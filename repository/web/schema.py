"""The OpenAPI schema."""

from typing import Any

from drf_spectacular.openapi import AutoSchema

from repository.web.api import ErrorSerializer


class Schema(AutoSchema):
    """Adds the errors that every route can give."""

    def get_operation(self, *args: Any, **kwargs: Any) -> dict[str, Any] | None:
        if operation := super().get_operation(*args, **kwargs):
            error = self.resolve_serializer(ErrorSerializer(), "response").ref
            content = {"application/json": {"schema": error}}
            operation["responses"]["4XX"] = {"description": "Not done", "content": content}
        return operation
