"""Tags that every template has."""

import json
import shlex
from typing import Any

from django import template
from django.urls import reverse
from django.utils.html import format_html
from django.utils.safestring import SafeString, mark_safe

register = template.Library()
_NOT_IN_SCRIPT = {ord(c): f"\\u{ord(c):04X}" for c in "<>&\u2028\u2029"}


@register.inclusion_tag("command.html")
def command(*words: object, line: str = "") -> dict[str, str]:
    """What the page does, as a command to copy: from its words, or a `line` that is made."""
    return {"line": line or shlex.join(["earshare", *map(str, words)])}


@register.simple_tag
def json_ld(value: Any) -> SafeString:
    text = mark_safe(json.dumps(value).translate(_NOT_IN_SCRIPT))
    return format_html('<script type="application/ld+json">{}</script>', text)


@register.filter
def count_of(number: int, noun: str) -> str:
    """`noun` is a singular, or a singular and a plural with a comma between them."""
    one, _, many = noun.partition(",")
    return f"{number:,} {one if number == 1 else many or f'{one}s'}"


@register.simple_tag(takes_context=True)
def nav_link(context: template.Context, route: str, text: str, *arguments: object) -> SafeString:
    path, request = reverse(route, args=arguments), context.get("request")
    here = mark_safe(' aria-current="page"') if request and request.path == path else ""
    return format_html('<a href="{}"{}>{}</a>', path, here, text)
