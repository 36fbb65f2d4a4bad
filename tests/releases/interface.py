"""Describes what programs can rely on: public names, commands, routes, settings and stored names.

Run `python -m tests.releases.interface NAME` once for each release. Never make a description
again: it stands for what users' programs were written against.
"""

import ast
import dataclasses
import enum
import importlib
import inspect
import json
import os
import pkgutil
import re
import sys
from pathlib import Path

LIBRARIES = ("analytics", "collectors", "earshare", "ingest", "policies")
REQUIRED = "()"  # the key that lists what a call must give
ROOT = Path(importlib.import_module("ingest").__file__).parents[1]


def public_names():
    """Each library module, and the names that it defines or lists in `__all__`."""
    for library in filter(lambda name: (ROOT / name).is_dir(), LIBRARIES):
        inner = pkgutil.walk_packages([str(ROOT / library)], f"{library}.")
        for name in (library, *(each.name for each in inner)):
            module = importlib.import_module(name)
            names = {*defined_in(Path(module.__file__)), *vars(module).get("__all__", ())}
            yield name, sorted(each for each in names if not each.startswith("_"))


def defined_in(file):
    return set(_defined(ast.parse(file.read_text("utf-8"))))


def _defined(node):
    for each in ast.iter_child_nodes(node):
        if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield each.name
        elif isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store):
            yield each.id
        elif isinstance(each, ast.AnnAssign):
            yield from _defined(ast.Tuple([each.target]))
        elif isinstance(each, ast.Assign):
            yield from _defined(ast.Tuple(each.targets))
        elif isinstance(each, ast.Tuple | ast.If | ast.Try):
            yield from _defined(each)


def describe(value):
    if inspect.isclass(value) and value.__module__.startswith(LIBRARIES):
        return _class(value)
    if callable(value) and inspect.isroutine(inspect.unwrap(value)):
        return _function(value)
    return {}


def _class(cls):
    own = [each for each in cls.__mro__ if each.__module__.startswith(LIBRARIES)]
    names = {name for each in own for name in (*vars(each), *inspect.get_annotations(each))}
    found = {
        name: describe(getattr(cls, name, None))
        for name in sorted(names)
        if not name.startswith("_") or re.fullmatch("__(a?enter|getitem|iter|len|call)__", name)
    }
    if issubclass(cls, enum.Enum):
        return found | {each.name: {"value": str(each.value)} for each in cls}
    if dataclasses.is_dataclass(cls) or inspect.isfunction(cls.__init__):
        found["__init__"] = _function(cls.__init__)
    if issubclass(cls, BaseException):
        builtin = (each.__name__ for each in cls.__mro__ if each.__module__ == "builtins")
        found["__bases__"] = {name: {} for name in builtin}
    return found


def _function(function):
    """Each parameter's position, kind and plain default, and which ones a call must give."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return {}
    found = {REQUIRED: [p.name for p in parameters if p.default is p.empty]}
    for position, p in enumerate(parameters):
        place = position if p.kind <= p.POSITIONAL_OR_KEYWORD else p.kind.description
        plain = isinstance(p.default, bool | int | float | str | None)
        found[p.name] = f"{place}={p.default!r}" if plain else str(place)
    return found


def commands():
    import typer

    from repository.cli.main import app

    return {
        name: {REQUIRED: [p.opts[0] for p in command.params if p.required]}
        | {
            str(position): p.nargs
            for position, p in enumerate(p for p in command.params if p.param_type_name != "option")
        }
        | {
            flag: f"{p.is_flag} {p.nargs} {p.multiple} {p.default}"
            for p in command.params
            if p.param_type_name == "option"
            for flag in (*p.opts, *p.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def routes(patterns=None, prefix=""):
    """Each route's pattern, with its name and any keyword arguments."""
    from django.urls import URLResolver, get_resolver

    found = {}
    for each in get_resolver().url_patterns if patterns is None else patterns:
        if isinstance(each, URLResolver):
            found |= routes(each.url_patterns, prefix + str(each.pattern))
        else:
            found[prefix + str(each.pattern)] = {"name": each.name, **each.default_args}
    return found


def api():
    """The OpenAPI schema, less its prose."""
    from drf_spectacular.generators import SchemaGenerator

    def bare(node, in_properties=False):
        if isinstance(node, list):
            return list(map(bare, node))
        if not isinstance(node, dict):
            return node
        return {
            key: bare(value, key == "properties" and not in_properties)
            for key, value in node.items()
            if in_properties or key != "description"
        }

    schema = bare(SchemaGenerator().get_schema(public=True))
    operations = {f"{m} {path}": v for path, own in schema["paths"].items() for m, v in own.items()}
    return json.loads(json.dumps(operations | schema["components"]["schemas"]))


def tables():
    from django.apps import apps

    return {
        model._meta.label_lower: {"table": model._meta.db_table}
        for model in apps.get_models(include_auto_created=True)
    }


def settings():
    """The environment variables that the source names."""
    files = (f for part in (*LIBRARIES, "repository") for f in (ROOT / part).rglob("*.py"))
    names = {n for file in files for n in re.findall(r"\bEARSHARE_\w+", file.read_text("utf-8"))}
    return {name: {} for name in sorted(names)}


SECTIONS = {each.__name__: each for each in (commands, routes, api, tables, settings)}


def describe_release():
    names = {
        module: {name: describe(getattr(sys.modules[module], name)) for name in own}
        for module, own in public_names()
    }
    return {"names": names} | {title: section() for title, section in SECTIONS.items()}


def _lines(section):
    return ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())


if __name__ == "__main__":
    import django

    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    parts = [f'"{title}": {{\n{_lines(each)}\n}}' for title, each in describe_release().items()]
    with Path(__file__).with_name(f"{sys.argv[1]}.interface.json").open("x") as file:
        file.write("{\n" + ",\n".join(parts) + "\n}\n")
