"""Logging setup, with formatters that keep participant data and secrets out of the log."""

import json
import logging
import re
import traceback
from datetime import UTC, datetime
from typing import Any

from repository import environment

_SECRET_LINKS = re.compile(r"/(my-data|confirm-email|reset/key)/[^/\s]+")


class RedactingFormatter(logging.Formatter):
    """Logs an exception's type and traceback but not its message, which may quote a file."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(name)s: %(message)s")

    def format(self, record: logging.LogRecord) -> str:
        """Format the record and mask secret links: Django logs a failed request's path."""
        facts = "".join(f" {k}={v}" for k, v in getattr(record, "facts", {}).items())
        return _SECRET_LINKS.sub(r"/\1/…", super().format(record) + facts)

    def formatException(self, info: Any) -> str:
        kind, error, trace = info
        detail = f": {error.strerror}" if isinstance(error, OSError) else ""
        return "".join(traceback.format_tb(trace)) + f"{kind.__module__}.{kind.__name__}{detail}"


class JsonFormatter(RedactingFormatter):
    """Logs one JSON object per line. A record's `facts` become its fields."""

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
    formats, levels = ["json", "plain"], ["info", "warning"]
    log_format = environment.choice(
        "EARSHARE_LOG_FORMAT", *(formats if production else reversed(formats))
    )
    level = environment.choice("EARSHARE_LOG_LEVEL", *(levels if production else reversed(levels)))
    propagated = {"handlers": [], "propagate": True}
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {
            "own": {"()": JsonFormatter if log_format == "json" else RedactingFormatter}
        },
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "own"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {
            "repository": {"level": level.upper()},
            "django": propagated | {"level": "ERROR"},
            "gunicorn.error": propagated | {"level": level.upper()},
            "gunicorn.access": {"handlers": [], "propagate": False},  # it would log whole paths
        },
    }
