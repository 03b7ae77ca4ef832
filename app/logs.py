"""Logs as one JSON object a line."""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


def _causes(error: BaseException | None) -> list[dict[str, object]]:
    """Each error's kind and place, but not its message, which may quote subject data or a secret."""
    causes: list[dict[str, object]] = []
    while error is not None and len(causes) < 5:
        stack = [f"{each.filename}:{each.lineno} {each.name}" for each in traceback.extract_tb(error.__traceback__)]
        causes.append({"type": f"{type(error).__module__}.{type(error).__qualname__}", "stack": stack})
        error = error.__cause__ or error.__context__
    return causes


class JsonFormatter(logging.Formatter):
    """A record's `fields`, given through `extra`, become keys of their own."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().strip(),
            "request_id": request_id.get(),
            **getattr(record, "fields", {}),
            "errors": _causes(record.exc_info[1]) if record.exc_info else None,
        }
        return json.dumps({key: value for key, value in line.items() if value is not None})


def start_logging(level: str) -> None:
    """To standard error. Libraries log only warnings: below that, some write whole URLs."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.ERROR if level == "error" else logging.WARNING, force=True)
    logging.getLogger("app").setLevel(level.upper())
    logging.captureWarnings(True)
