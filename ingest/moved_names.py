"""Keeps the import paths and names of earlier releases working, by `moved_names.toml`.

An old path gives the very module that replaced it, and an old name the very object, so
`isinstance`, `except` and pickles treat both alike. This module is in `ingest` because that is the
one library which the others may import.
"""

import importlib
import pkgutil
import sys
import tomllib
from collections.abc import Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

_TABLE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
MOVED_MODULES: dict[str, str] = _TABLE["modules"]
MOVED_NAMES: dict[str, dict[str, str]] = _TABLE["names"]
_LIBRARIES = ("analytics.", "collectors.", "ingest.", "policies.")


def install() -> None:
    """Make the table apply to every later import. Importing any library calls it."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name in MOVED_MODULES:
            return ModuleSpec(name, _OldPathLoader())
        if not name.startswith(_LIBRARIES):
            return None
        spec = PathFinder.find_spec(name, path)
        if not (spec and spec.origin and isinstance(spec.loader, SourceFileLoader)):
            return None
        spec.loader = _OldNamesLoader(name, spec.origin)
        return spec


class _OldPathLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED_MODULES[module.__name__])


class _OldNamesLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module)
        _add_old_paths(module)


class _ModuleWithOldNames(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        """Assign the new name too, so that setting a constant by its old name still has effect."""
        super().__setattr__(name, value)
        super().__setattr__(vars(self)["__renamed__"].get(name, name), value)


def _add_old_names(module: ModuleType) -> None:
    """Bind the old names of what the module defines, and of what it has imported."""
    names = vars(module)
    here: dict[str, str] = names.get("__renamed__", {})  # not empty on a reload
    for home, renamed in MOVED_NAMES.items():
        for old, new in renamed.items():
            if ":" in new and home == module.__name__:
                names[old] = pkgutil.resolve_name(new)
            if old in names or new not in names:
                continue
            if getattr(sys.modules.get(home), new, None) is names[new]:
                here[old] = new
    if here:
        names |= {old: names[new] for old, new in here.items()} | {"__renamed__": here}
        module.__class__ = _ModuleWithOldNames
    if "__all__" in names:
        names["__all__"] += [old for old, new in here.items() if new in names["__all__"]]


def _add_old_paths(module: ModuleType) -> None:
    """Register its old paths now, as a submitted script can import only what is loaded."""
    for old, new in MOVED_MODULES.items():
        package, _, leaf = old.rpartition(".")
        if new == module.__name__ and package in sys.modules:
            sys.modules[old] = module
            vars(sys.modules[package]).setdefault(leaf, module)
