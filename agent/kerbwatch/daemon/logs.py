"""Log to standard error in a form that suits journald, and never often enough to wear a card.

Lines with the same template and `extra={"cause": ...}` are alike. The first is shown at once.
Later ones are shown at growing intervals, each with the number left out before it.
"""

import logging
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from kerbwatch.core.times import HOUR_S

FIRST_PAUSE_S = 60.0
LONGEST_PAUSE_S = float(HOUR_S)
MAX_CAUSES = 200
UNLIMITED = {"cause": "asked for"}  # For the answer to what an administrator did.
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


@dataclass(slots=True)
class _Cause:
    quiet_until_s: float
    pause_s: float
    left_out: int = 0


class RateLimit(logging.Filter):
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._causes: dict[tuple[object, object], _Cause] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        now_s = self._clock()
        key = record.msg, getattr(record, "cause", None)
        if key[1] == UNLIMITED["cause"]:
            return True
        if key not in self._causes and len(self._causes) >= MAX_CAUSES:
            self._causes = {k: c for k, c in self._causes.items() if c.quiet_until_s > now_s}
            if len(self._causes) >= MAX_CAUSES:
                key = record.msg, None
        cause = self._causes.get(key)
        if cause and now_s < cause.quiet_until_s:
            cause.left_out += 1
            return False
        pause_s = FIRST_PAUSE_S
        if cause and cause.left_out:
            record.msg = f"{record.msg} ({cause.left_out:,} more like this were left out.)"
        if cause and now_s < cause.quiet_until_s + LONGEST_PAUSE_S:
            pause_s = min(4 * cause.pause_s, LONGEST_PAUSE_S)
        self._causes[key] = _Cause(now_s + pause_s, pause_s)
        return True


class _JournalFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITIES.get(record.levelno, 2)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging() -> None:
    """Send the process's log to standard error. The journal adds its own time stamps."""
    handler = logging.StreamHandler()
    handler.addFilter(RateLimit())
    stream = os.fstat(handler.stream.fileno())
    if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
        handler.setFormatter(_JournalFormat())
    else:
        formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        formatter.converter = time.gmtime
        handler.setFormatter(formatter)
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
