"""The OpenAPI schema."""

import re
from typing import Any
from uuid import UUID

from django.urls import resolve
from drf_spectacular.openapi import AutoSchema

from repository.site.api.authentication import scope_for
from repository.site.api.base import ErrorSerializer

_EXAMPLE_ID = str(UUID(int=0))  # also matches the slug and str path converters


class Schema(AutoSchema):
    """Adds the errors that every route can give, and the scope that it needs."""

    def get_operation(self, *args: Any, **kwargs: Any) -> dict[str, Any] | None:
        if operation := super().get_operation(*args, **kwargs):
            error = self.resolve_serializer(ErrorSerializer(), "response").ref
            content = {"application/json": {"schema": error}}
            operation["responses"]["4XX"] = {"description": "Not done", "content": content}
            route = resolve(re.sub(r"\{(\w+)\}", _EXAMPLE_ID, self.path))
            if scope := scope_for(route.func, self.method):
                operation["x-scope"] = scope.value
        return operation
