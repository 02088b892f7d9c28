"""The papers' simple baselines. Each is fitted per sensor and hour of the day, on the past alone.

k-sigma, the boxplot and the one-class SVM are as in Zameni and others' comparison. Every score is
scaled so that 1 is the method's usual threshold.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.neighbors import LocalOutlierFactor
from sklearn.svm import OneClassSVM

from kerbwatch.counts.calendar import SATURDAY

BASELINES = ("k-sigma", "boxplot", "one-class SVM", "LOF")
MIN_PAST = 5
_MOST_PAST = 2000  # Of an hour's readings, the latest; the SVM's cost grows with their square.
_SIGMAS, _FENCE, _SVM_NU, _LOF_LIMIT, _LOF_NEIGHBOURS = 3.0, 1.5, 0.05, 1.5, 20
_PEERS = 10
_LEAST_SPREAD = 0.5  # Counts are whole, and a quiet hour may have no spread at all.


def score_baselines(
    counts: pd.DataFrame, sensors: list[str], from_s: float, timezone: str
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each sensor with its counts from `from_s` on: time_s, interval_s, and the scores."""
    wanted = set(sensors)
    steps = counts.groupby("sensor", observed=True)["interval_s"].transform("median")
    for step_s, alike in counts.groupby(steps):
        peers = _Peers(alike, float(step_s), from_s)
        for sensor, rows in alike.groupby("sensor", observed=True):
            if sensor in wanted:
                yield sensor, _score_sensor(rows, peers.ratios(rows), from_s, timezone)


def _score_sensor(
    rows: pd.DataFrame, ratios: np.ndarray, from_s: float, timezone: str
) -> pd.DataFrame:
    local = pd.to_datetime(rows["time_s"], unit="s", utc=True).dt.tz_convert(timezone).dt
    hour, past = local.hour.to_numpy(), (rows["time_s"] < from_s).to_numpy()
    count = rows["count"].to_numpy()
    # LOF divides by the distance between neighbours, so equal counts are shaken apart.
    shaken = count + np.random.default_rng(0).uniform(-0.5, 0.5, len(count))
    pairs = np.column_stack([shaken, np.r_[shaken[:1], shaken[:-1]]])
    hour_and_day = hour + 24 * (local.day_of_week.to_numpy() >= SATURDAY)
    methods = (
        (_k_sigma, count, hour),
        (_boxplot, count, hour),
        (_one_class_svm, ratios, hour),
        (_lof, pairs, hour_and_day),
    )
    with config_context(skip_parameter_validation=True):
        scores = {n: _by_cell(*m, past) for n, m in zip(BASELINES, methods, strict=True)}
    return rows[["time_s", "interval_s"]].assign(**scores)[~past]


def _by_cell(
    method: Callable[[np.ndarray, np.ndarray], np.ndarray],
    values: np.ndarray,
    cell: np.ndarray,
    past: np.ndarray,
) -> np.ndarray:
    scores = np.full(len(values), np.nan)
    for number in np.unique(cell[~past]):
        then, now = values[past & (cell == number)], ~past & (cell == number)
        if len(then) >= MIN_PAST:
            scores[now] = method(then[-_MOST_PAST:], values[now])
    return scores


def _k_sigma(past: np.ndarray, now: np.ndarray) -> np.ndarray:
    return np.abs(now - past.mean()) / max(past.std(), _LEAST_SPREAD) / _SIGMAS


def _boxplot(past: np.ndarray, now: np.ndarray) -> np.ndarray:
    low, high = np.quantile(past, (0.25, 0.75))
    return np.maximum(low - now, now - high).clip(0) / max(high - low, _LEAST_SPREAD) / _FENCE


def _one_class_svm(past: np.ndarray, now: np.ndarray) -> np.ndarray:
    known = ~np.isnan(past)
    number = np.maximum(known.sum(0), 1)
    mean = np.nansum(past, 0) / number
    spread = np.sqrt(np.nansum((past - mean) ** 2, 0) / number).clip(0.01)
    # A peer that didn't report says nothing.
    past, now = (np.nan_to_num((x - mean) / spread) * known.any(0) for x in (past, now))
    svm = OneClassSVM(nu=_SVM_NU, gamma=0.1 / past.shape[1]).fit(past)
    return svm.offset_[0] / svm.score_samples(now).clip(1e-300)


def _lof(past: np.ndarray, now: np.ndarray) -> np.ndarray:
    lof = LocalOutlierFactor(min(_LOF_NEIGHBOURS, len(past) // 2), novelty=True).fit(past)
    return -lof.score_samples(now) / _LOF_LIMIT


class _Peers:
    """The counts of sensors that share an interval, side by side."""

    def __init__(self, counts: pd.DataFrame, step_s: float, from_s: float) -> None:
        self._step_s = step_s
        self._slots, slot = np.unique(self._slot(counts), return_inverse=True)
        self._codes, column = np.unique(counts["sensor"].cat.codes, return_inverse=True)
        self._table = np.full((len(self._slots), len(self._codes)), np.nan, np.float32)
        self._table[slot, column] = counts["count"].clip(0, 1e9)
        past = self._table[(self._slots + 0.5) * step_s < from_s]
        mean = np.nansum(past, 0) / np.maximum((~np.isnan(past)).sum(0), 1)
        centred = np.nan_to_num(past - mean)
        self._unit = centred / np.linalg.norm(centred, axis=0).clip(1e-9)

    def ratios(self, rows: pd.DataFrame) -> np.ndarray:
        """Return the logs of a sensor's counts over its best peers', or alone if it has none."""
        own = np.searchsorted(self._codes, rows["sensor"].cat.codes.iloc[0])
        correlation = self._unit[:, own] @ self._unit
        correlation[own] = 0
        best = np.argsort(-correlation, kind="stable")[: min(_PEERS, (correlation > 0).sum())]
        table = self._table[np.ix_(np.searchsorted(self._slots, self._slot(rows)), best)]
        logs = np.log1p(rows["count"].clip(0).to_numpy())[:, None]
        return logs - np.log1p(table) if len(best) else logs

    def _slot(self, counts: pd.DataFrame) -> np.ndarray:
        return np.floor(counts["time_s"].to_numpy() / self._step_s + 0.4)
