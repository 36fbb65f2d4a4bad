"""Preloads the libraries that a submitted script may import, and blocks all others."""

import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import BuiltinImporter, FrozenImporter
from types import ModuleType

from ingest.common_labels.vocabulary import built_in_vocabulary

# `earshare` loads nothing itself, so a script gets only those of its names that are loaded here.
PACKAGES = ("numpy", "scipy", "sklearn", "earshare", "analytics.pipelines")
# What the server's own scripts for scores need. It also keeps ONNX Runtime's telemetry off.
_FOR_SCORES = ("analytics.scoring.participant_score", "encodings.cp437")
_STANDARD = """
    __future__ abc array base64 bisect cmath collections.abc contextlib copy csv dataclasses
    datetime decimal encodings.ascii encodings.latin_1 enum fractions functools hashlib heapq io
    itertools json math mmap numbers operator pathlib pprint random re statistics string struct
    textwrap time typing unicodedata warnings zlib
""".split()  # noqa: SIM905
# Tools for developing those packages, and what would need files, a compiler or another library.
_SKIPPED = """
    tests testing conftest setup f2py distutils _pyinstaller datasets experimental matlib
    _build_utils _precompute cupy dask torch jax __main__
""".split()  # noqa: SIM905


def load_libraries() -> None:
    os.environ |= {"JOBLIB_MULTIPROCESSING": "0", "LOKY_MAX_CPU_COUNT": "1"}  # n_jobs=-1 means one
    sys.meta_path.insert(0, _OptionalImportBlocker)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in (*_STANDARD, *PACKAGES, *_FOR_SCORES * (sys.platform == "linux")):
            importlib.import_module(name)
        for name in PACKAGES:
            list(_import_submodules(sys.modules[name]))
        _warm_up()
    sys.meta_path[:] = [BuiltinImporter, FrozenImporter, _UnavailableImportFinder]


def _import_submodules(package: ModuleType) -> Iterator[str]:
    """Import every submodule, since these packages load much of themselves only on first use."""
    for found in pkgutil.iter_modules(getattr(package, "__path__", []), f"{package.__name__}."):
        own = found.name.rpartition(".")[2]
        if own not in _SKIPPED and "test" not in own.strip("_").split("_")[0]:
            with suppress(ImportError):
                yield from _import_submodules(importlib.import_module(found.name))
                yield found.name


def _warm_up() -> None:
    """Do what reads a file the first time, as scikit-learn does to find its native libraries."""
    from sklearn.cluster import KMeans

    KMeans(1, n_init=1).fit([[0.0], [1.0]])
    built_in_vocabulary()


class _OptionalImportBlocker:
    """Hides optional packages, so that imports do not depend on what else is installed."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name in ("pandas", "polars", "matplotlib", "pytest", "hypothesis", "torch"):
            raise ModuleNotFoundError(name, name=name)


class _UnavailableImportFinder:
    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        raise ModuleNotFoundError(
            f"{name} is not available here. A script can import {', '.join(PACKAGES)} and the "
            "usual parts of the standard library.",
            name=name,
        )
