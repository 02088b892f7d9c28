"""Write a gateway's scores to `scores.csv` in its state folder, as `replay --scores` would."""

import io
import logging
from pathlib import Path

from kerbwatch.core.scores_file import HEADER, ScoresFile

FILE_NAME, FORMER_FILE_NAME = "scores.csv", "scores.1.csv"
MAX_BYTES = 16_000_000

log = logging.getLogger(__name__)


class ScoreLog:
    """It is an aid, so a failed write only loses its rows, and a crash may repeat some."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._rows = io.StringIO()
        self.write = ScoresFile(self._rows).write
        self.drain()

    def drain(self) -> str:
        """Hand over the rows that are yet to be saved."""
        rows = self._rows.getvalue()
        self._rows.seek(0)
        self._rows.truncate()
        return rows

    def save(self) -> None:
        if not (rows := self.drain()):
            return
        try:
            with self._path.open("a", encoding="utf-8", newline="") as file:
                file.write(rows if file.tell() else HEADER + rows)
                is_full = file.tell() > MAX_BYTES
            if is_full:
                self._path.replace(self._path.with_name(FORMER_FILE_NAME))
        except OSError as error:
            log.warning("%s can't be written: %s.", self._path, error.strerror)
