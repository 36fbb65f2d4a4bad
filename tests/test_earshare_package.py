"""The one package that users import."""

import ast
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import earshare as package

ROOT = Path(__file__).parents[1]


def test_importing_it_loads_no_library():
    program = "import sys; had = set(sys.modules); import earshare; print(*set(sys.modules) - had)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {name.partition(".")[0] for name in loaded} - sys.stdlib_module_names == {"earshare"}


def test_each_name_is_the_one_that_type_checkers_are_told_of():
    nodes = ast.walk(ast.parse(inspect.getsource(package)))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    declared = {each.asname: node.module for node in imports for each in node.names if each.asname}
    assert {name: getattr(package, name).__module__ for name in package.__all__} == declared
    assert {"Client", "Recording", "read_file", "find_pipeline", "InputError"} <= set(dir(package))


def test_an_unknown_name_is_an_ordinary_import_error():
    with pytest.raises(ImportError, match="cannot import name 'Klient'"):
        from earshare import Klient  # noqa: F401


def test_the_version(earshare):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    ran = earshare("--version")
    assert (ran.status, ran.out, package.__version__) == (0, f"earshare {version}\n", version)


def test_the_manual_imports_nothing_else_of_ours():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        examples = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
        used = re.findall(r"(?:from|import) (\w+)", "\n".join(examples))
        assert not {"analytics", "collectors", "ingest", "policies", "repository"} & set(used), page
