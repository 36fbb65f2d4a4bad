"""Log lines that hold no participant data."""

import logging
import re
import traceback
from typing import Any


class WithoutData(logging.Formatter):
    """Gives an exception's type and place but not its message, which may quote a file."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(name)s: %(message)s")

    def format(self, record: logging.LogRecord) -> str:
        """Some links are secrets, and Django logs the path of a request that fails."""
        secrets = r"/(my-data|confirm-email|reset/key)/[^/\s]+"
        return re.sub(secrets, r"/\1/…", super().format(record))

    def formatException(self, info: Any) -> str:
        kind, error, trace = info
        detail = f": {error.strerror}" if isinstance(error, OSError) else ""
        return "".join(traceback.format_tb(trace)) + f"{kind.__module__}.{kind.__name__}{detail}"
