"""Saves a new virtual environment from downloading and compiling what this one already has."""

import os
import shutil
import sys
import sysconfig
from importlib.metadata import distribution
from importlib.util import cache_from_source
from pathlib import Path

from packaging.requirements import Requirement


def add_dependencies(venv, *extras):
    """Link in what EarShare declares and no more, so that an undeclared import still fails.

    pip then checks each against the pins, and installs whatever is missing.
    """
    target = venv / f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
    if not target.is_dir():  # it has another version of Python
        return
    source = Path(sysconfig.get_path("purelib"))
    names = {name for name, _ in _required("earshare", extras, set())} - {"earshare"}
    for name in names:
        for file in map(str, distribution(name).files):
            for each in (file, cache_from_source(file)) if file.endswith(".py") else (file,):
                inside = not each.startswith("..")
                if inside and (source / each).exists() and not (target / each).exists():
                    _link(source / each, target / each)


def _required(name, extras, found):
    for extra in ("", *extras):
        if (name, extra) not in found:
            found.add((name, extra))
            for each in map(Requirement, distribution(name).requires or ()):
                if not each.marker or each.marker.evaluate({"extra": extra}):
                    _required(each.name, each.extras, found)
    return found


def _link(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:  # another file system
        shutil.copy2(source, target)
