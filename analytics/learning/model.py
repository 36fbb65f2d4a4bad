"""A trained model, and its file: NumPy arrays and JSON in a zip, never a pickle."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError

FORMAT, FORMAT_VERSION = "earshare-model", 1
MAX_MODEL_BYTES = 1 << 30

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Model:
    """A trained model. `settings` is JSON. The pipeline fills in the last three fields."""

    classes: tuple[str, ...]
    arrays: Arrays
    settings: Mapping[str, Any] = field(default_factory=dict)
    pipeline: str = ""
    method: str = ""
    version: int = 0

    @property
    def summary(self) -> dict[str, Any]:
        return {"pipeline": self.pipeline, "method": self.method, "classes": list(self.classes)}


def model_bytes(model: Model) -> bytes:
    """Return the bytes of a model's file: a zip of NumPy arrays and JSON, never a pickle."""
    about = {"format": FORMAT, "format_version": FORMAT_VERSION, "classes": model.classes}
    about |= {name: getattr(model, name) for name in ("settings", "pipeline", "method", "version")}
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(about, indent=1))
        for name, array in model.arrays.items():
            np.save(content := io.BytesIO(), array, allow_pickle=False)
            archive.writestr(
                zipfile.ZipInfo(f"{name}.npy"), content.getvalue(), zipfile.ZIP_DEFLATED
            )
    return file.getvalue()


def read_model(data: bytes) -> Model:
    """Read the bytes of a model's file. Raises `InputError` if it is damaged or too new."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_MODEL_BYTES:
                raise InputError("it unpacks to over 1 GiB, which no model does.")
            about = json.loads(archive.read("model.json"))
            if about["format"] != FORMAT:
                raise KeyError
            if about["format_version"] > FORMAT_VERSION:
                raise InputError("a later EarShare made this model. Upgrade EarShare.")
            arrays = {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name.endswith(".npy")
            }
        origin = str(about["pipeline"]), str(about["method"]), int(about["version"])
        return Model(tuple(map(str, about["classes"])), arrays, dict(about["settings"]), *origin)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        ValueError,
        TypeError,
        EOFError,
        MemoryError,
        RuntimeError,
    ):
        raise InputError(
            "it is damaged, or no EarShare model. Make one with `earshare train`."
        ) from None
