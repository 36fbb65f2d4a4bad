"""MkDocs hooks: the README as the home page, and a reference of all that `earshare` exports."""

import inspect
import json
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import earshare

REFERENCE = "reference.md"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = Path(config.config_file_path).with_name("README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    if page.file.src_uri == REFERENCE:
        markdown += _reference()
    return re.sub(r"(?m)^\|.*", _unescape_pipes_in_code, markdown)


def _unescape_pipes_in_code(row: re.Match[str]) -> str:
    r"""GitHub needs `\|` for a pipe in a table's code, where Python-Markdown shows both marks."""
    return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])


def _reference() -> str:
    sections = {"Functions": "", "Classes": "", "Exceptions": ""}
    for name in earshare.__all__:
        exported = getattr(earshare, name)
        section = _section_of(exported)
        # Users do not build a class that has private fields, so its constructor is not shown.
        private = any(
            each.startswith("_") for each in getattr(exported, "__dataclass_fields__", ())
        )
        options = {"show_bases": section == "Exceptions", "merge_init_into_class": not private}
        sections[section] += f"::: earshare.{name}\n    options: {json.dumps(options)}\n\n"
    return "".join(f"\n## {title}\n\n{entries}" for title, entries in sections.items())


def _section_of(exported: object) -> str:
    if not inspect.isclass(exported):
        return "Functions"
    return "Exceptions" if issubclass(exported, Exception) else "Classes"
