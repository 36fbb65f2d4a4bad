"""Log lines that hold no participant data."""

import logging
import traceback
from typing import Any


class WithoutData(logging.Formatter):
    """Gives an exception's type and place but not its message, which may quote a file."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(name)s: %(message)s")

    def formatException(self, info: Any) -> str:
        kind, error, trace = info
        detail = f": {error.strerror}" if isinstance(error, OSError) else ""
        return "".join(traceback.format_tb(trace)) + f"{kind.__module__}.{kind.__name__}{detail}"
