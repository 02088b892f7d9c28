"""Write scores as CSV."""

import functools
from typing import TextIO

import numpy as np

from kerbwatch.core.csv_text import cell
from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import format_utc

HEADER = "subject,time,detector,score,threshold\n"


class ScoresFile:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._cell = functools.lru_cache(20_000)(cell)
        self._time = functools.lru_cache(1000)(format_utc)
        file.write(HEADER)

    def write(self, scores: Scores) -> None:
        rows = np.flatnonzero(~np.isnan(scores.score))
        columns = (c[rows].tolist() for c in (scores.time_s, scores.score, scores.threshold))
        self._file.writelines(
            f"{self._cell(scores.subjects[row])},{self._time(time_s)},{scores.detector},"
            f"{score:.7g},{threshold:.7g}\n"
            for row, time_s, score, threshold in zip(rows.tolist(), *columns, strict=True)
        )
