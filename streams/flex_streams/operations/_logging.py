"""One line for each log record, on standard error."""

import json
import logging
from datetime import UTC, datetime
from enum import StrEnum

from flex_schemas.text import printable

#: These tell of every connection and rebalance at INFO, and at DEBUG may show what they send.
_TALKATIVE = ("aiokafka", "faust", "mode", "httpx", "httpx2", "httpcore", "httpcore2", "aiohttp.access")
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        lines = [f"{_time(record)} {record.levelname:<7} {record.name}: {record.getMessage()}"]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        return "\n  ".join(map(printable, lines))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        extra = {key: value for key, value in vars(record).items() if key not in _STANDARD | fields.keys()}
        return json.dumps(fields | extra, default=str)


def configure_logging(log_format: LogFormat | str = LogFormat.TEXT, level: int | str = logging.INFO) -> None:
    """Send the whole process's log to standard error. In JSON, a record's `extra` fields become keys."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if LogFormat(log_format) is LogFormat.JSON else _Text())
    logging.basicConfig(
        handlers=[handler], level=level.upper() if isinstance(level, str) else level, force=True
    )
    logging.captureWarnings(True)
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))
