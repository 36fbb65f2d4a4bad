"""A Django upload handler that keeps posted files in encrypted scratch space."""

import tempfile
from typing import Any

from django.conf import settings
from django.core.files.uploadedfile import UploadedFile
from django.core.files.uploadhandler import FileUploadHandler, StopUpload

from ingest.encrypted_temp_files import ScratchSpace


class ScratchUploadHandler(FileUploadHandler):
    def new_file(self, *args: Any, **kwargs: Any) -> None:
        super().new_file(*args, **kwargs)
        # The body is parsed for the CSRF check, before any view can reject a visitor.
        if not (self.request and self.request.user.is_authenticated):
            raise StopUpload(connection_reset=True)
        spill = tempfile.TemporaryFile(dir=settings.INSTALLATION.scratch)  # noqa: SIM115
        self._file = ScratchSpace(spill, memory_bytes=4 << 20).file()

    def receive_data_chunk(self, raw_data: bytes, start: int) -> None:
        # Past the limit the rest is not kept. The size still counts, and the view refuses it.
        if start <= settings.LIMITS.file_bytes:
            self._file.write(raw_data)

    def file_complete(self, file_size: int) -> UploadedFile[bytes]:
        size = self._file.seek(0, 2)
        self._file.seek(0)
        return UploadedFile(self._file, self.file_name, self.content_type, size)
