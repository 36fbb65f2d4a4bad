"""Template tags and filters that are available in every template."""

import json
import shlex
from typing import Any

from django import template
from django.urls import reverse
from django.utils.html import format_html
from django.utils.safestring import SafeString, mark_safe

from ingest.byte_sizes import format_size
from ingest.plain_numbers import plain
from policies.privacy.guarantee import WHAT_EPSILON_IS

register = template.Library()
register.filter("size", format_size)
register.filter("plain", plain)
_SCRIPT_ESCAPES = {ord(c): f"\\u{ord(c):04X}" for c in "<>&\u2028\u2029"}


@register.inclusion_tag("command.html")
def command(*words: object, line: str = "") -> dict[str, str]:
    """Show the page's equivalent command to copy, from `words` or a ready-made `line`."""
    return {"line": line or shlex.join(["earshare", *map(str, words)])}


@register.simple_tag
def what_epsilon_is() -> str:
    return WHAT_EPSILON_IS


@register.simple_tag
def json_ld(value: Any) -> SafeString:
    text = mark_safe(json.dumps(value).translate(_SCRIPT_ESCAPES))
    return format_html('<script type="application/ld+json">{}</script>', text)


@register.filter
def count_of(number: int, noun: str) -> str:
    """Format a count with its noun, which is given as "singular" or "singular,plural"."""
    one, _, many = noun.partition(",")
    return f"{number:,} {one if number == 1 else many or f'{one}s'}"


@register.simple_tag(takes_context=True)
def nav_link(context: template.Context, route: str, text: str, *arguments: object) -> SafeString:
    path, request = reverse(route, args=arguments), context.get("request")
    here = mark_safe(' aria-current="page"') if request and request.path == path else ""
    return format_html('<a href="{}"{}>{}</a>', path, here, text)
