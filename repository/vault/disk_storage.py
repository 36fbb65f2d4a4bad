"""Local file storage with atomic writes, which are synced to disk before they return."""

import os
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from django.core.files.storage import FileSystemStorage

_PARTIAL = ".partial"


class DurableStorage(FileSystemStorage):
    """File storage that writes, syncs, then renames. Saving replaces a file of the same name."""

    def save(self, name: str | None, content: IO[Any], max_length: int | None = None) -> str:
        assert name is not None
        path = Path(self.path(name))
        made = [folder for folder in (path.parent, Path(self.location)) if not folder.exists()]
        for folder in reversed(made):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = path.with_name(path.name + _PARTIAL)
        try:
            with open(partial, "wb", opener=lambda p, flags: os.open(p, flags, 0o600)) as file:
                file.writelines(iter(lambda: content.read(1 << 20), b""))
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for folder in (path.parent, *(each.parent for each in made)):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        return name

    def delete(self, name: str) -> None:
        """Delete the file, and any partial copy left by a crash."""
        for each in (name, name + _PARTIAL):
            super().delete(each)

    def listdir(self, path: str) -> tuple[list[str], list[str]]:
        with suppress(FileNotFoundError):
            folders, files = super().listdir(path)
            return folders, [name for name in files if not name.endswith(_PARTIAL)]
        return [], []
