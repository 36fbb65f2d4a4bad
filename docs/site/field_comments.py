"""Shows the comment beside or above a class's field as that field's docstring."""

import re
from typing import Any

import griffe

_BESIDE = re.compile(r"  # (?!type:|noqa)(.*)")
_ABOVE = re.compile(r"\s*# (?!fmt:)(.*)")


class FieldComments(griffe.Extension):
    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        if attr.docstring or not (attr.parent and attr.parent.is_class and attr.lineno):
            return
        *before, line = attr.module.lines[: attr.lineno]
        comments = _BESIDE.findall(line)
        while before and (above := _ABOVE.fullmatch(before.pop())):
            comments.insert(0, above[1])
        if text := " ".join(comments):
            attr.docstring = griffe.Docstring(
                text[0].upper() + text[1:].rstrip(".") + ".", parent=attr
            )
