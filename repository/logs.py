"""Log lines that hold no participant data."""

import json
import logging
import re
import traceback
from datetime import UTC, datetime
from typing import Any

from repository import environment

_SECRET_LINKS = re.compile(r"/(my-data|confirm-email|reset/key)/[^/\s]+")


class RedactingFormatter(logging.Formatter):
    """Gives an exception's type and place but not its message, which may quote a file."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(name)s: %(message)s")

    def format(self, record: logging.LogRecord) -> str:
        """Some links are secrets, and Django logs the path of a request that fails."""
        facts = "".join(f" {k}={v}" for k, v in getattr(record, "facts", {}).items())
        return _SECRET_LINKS.sub(r"/\1/…", super().format(record) + facts)

    def formatException(self, info: Any) -> str:
        kind, error, trace = info
        detail = f": {error.strerror}" if isinstance(error, OSError) else ""
        return "".join(traceback.format_tb(trace)) + f"{kind.__module__}.{kind.__name__}{detail}"


class JsonFormatter(RedactingFormatter):
    """One object a line. A record's `facts` become its fields."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": _SECRET_LINKS.sub(r"/\1/…", record.getMessage()),
            **getattr(record, "facts", {}),
        }
        if record.exc_info and record.exc_info[0]:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def logging_settings() -> dict[str, Any]:
    production = environment.in_production()
    forms, levels = ["json", "plain"], ["info", "warning"]
    form = environment.choice("EARSHARE_LOG_FORMAT", *(forms if production else reversed(forms)))
    level = environment.choice("EARSHARE_LOG_LEVEL", *(levels if production else reversed(levels)))
    passed_up = {"handlers": [], "propagate": True}
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"own": {"()": JsonFormatter if form == "json" else RedactingFormatter}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "own"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {
            "repository": {"level": level.upper()},
            "django": passed_up | {"level": "ERROR"},
            "gunicorn.error": passed_up | {"level": level.upper()},
            "gunicorn.access": {"handlers": [], "propagate": False},  # it would give whole paths
        },
    }
