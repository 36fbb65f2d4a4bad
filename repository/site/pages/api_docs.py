"""The API reference page. It is plain HTML, since the usual OpenAPI viewers need a looser CSP."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from django.conf import settings
from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe
from drf_spectacular.generators import SchemaGenerator

Node = Mapping[str, Any]


@dataclass(frozen=True)
class Field:
    name: str
    type: str
    link: str  # the name of the schema that it is, or is a list of
    required: bool
    description: str


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    description: str
    access: str
    parameters: list[Field]
    bodies: list[Field]  # the request's, then each response's
    example: str


@login_not_required
@require_safe
def api_docs(request: HttpRequest) -> HttpResponse:
    return render(request, "api_docs.html", _reference())


@cache
def _reference() -> dict[str, Any]:
    schema = SchemaGenerator().get_schema(public=True)  # type: ignore[no-untyped-call]
    schemas = schema["components"]["schemas"]
    groups = defaultdict(list)
    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            groups[operation["tags"][0]].append(
                _operation(method.upper(), path, operation, schemas)
            )
    shapes = {
        name: [
            _field(key, node, schemas, required=key in shape.get("required", ()))
            for key, node in shape["properties"].items()
        ]
        for name, shape in sorted(schemas.items())
        if "properties" in shape
    }
    return {"groups": dict(groups), "shapes": shapes}


def _operation(method: str, path: str, operation: Node, schemas: Node) -> Operation:
    parameters = [
        _field(
            f"{p['name']} ({p['in']})",
            p["schema"] | {"description": p.get("description", "")},
            schemas,
            required=p.get("required", False),
        )
        for p in operation.get("parameters", ())
    ]
    words = ["curl", *([] if method == "GET" else ["-X", method]), f"{settings.SITE_URL}{path}"]
    words.append('-H "Authorization: Bearer $EARSHARE_TOKEN"')
    if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
        needed = _resolved(body["schema"], schemas).get("required", ())
        words.append(f"--json '{json.dumps(dict.fromkeys(needed, '…'), ensure_ascii=False)}'")
    scope, public = operation.get("x-scope"), {} in operation.get("security", [{}])
    access = f"Needs the scope {scope}" if scope else "Needs no token" if public else "Any token"
    text, bodies = operation.get("description", ""), list(_bodies(operation, schemas))
    return Operation(method, path, text, access, parameters, bodies, " ".join(words))


def _bodies(operation: Node, schemas: Node) -> Iterator[Field]:
    named = {"Request": operation["requestBody"]} if "requestBody" in operation else {}
    for name, body in (named | operation["responses"]).items():
        content: Node = next(iter(body.get("content", {}).values()), {})
        yield _field(name, content.get("schema", {"type": "no body"}), schemas, required=False)


def _field(name: str, node: Node, schemas: Node, *, required: bool) -> Field:
    inner = node.get("items", node)
    inner = inner.get("allOf", [inner])[0]
    target = _resolved(inner, schemas)
    link = inner["$ref"].rpartition("/")[2] if "properties" in target and "$ref" in inner else ""
    kind = (
        " | ".join(map(str, target.get("enum", ()))) or target.get("format") or target.get("type")
    )
    text = ("list of " if "items" in node else "") + ("" if link else kind or "any")
    text = f"null or {text}" if node.get("nullable") else text
    description = node.get("description", "").partition("* `")[0]
    return Field(name, text, link, required, description)


def _resolved(node: Node, schemas: Node) -> Node:
    found: Node = schemas[node["$ref"].rpartition("/")[2]] if "$ref" in node else node
    return found
