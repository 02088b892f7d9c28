"""`distribution` beside LOF, on the paper's five planted kinds in simulated per-minute counts."""

import numpy as np
import pandas as pd
from sklearn.neighbors import LocalOutlierFactor

from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.history.tables import COUNT_COLUMNS, History, table
from tests.support.count_trials import MELBOURNE, ScoreTable, at, fit, real_counts, replay

SENSORS, FITTED_DAYS, TESTED_DAYS, PLANTED_SHARE = 10, 42, 14, 0.1
MONDAY_S = at("2022-05-02")


def unexpected(rng, hour, most):
    """A little of every low count, then a probability that climbs to a cliff."""
    low, high = sorted(rng.choice(most + 1, 2, replace=False))
    weights = np.concatenate([np.full(low, 0.02), np.arange(1, high - low + 2)])
    return rng.choice(high + 1, len(hour), p=weights / weights.sum())


KINDS = {  # Each takes the hour's counts, and the sensor's highest count.
    "null": lambda rng, hour, most: np.zeros(len(hour)),
    "stable": lambda rng, hour, most: np.full(len(hour), rng.integers(1, most + 1)),
    "regular": lambda rng, hour, most: rng.integers(0, most + 1, len(hour)),
    "unexpected": unexpected,
    "noisy": lambda rng, hour, most: (hour + rng.normal(0, most / 4, len(hour))).clip(0).round(),
}


def simulate(data, rng):
    """Return counts [sensor, hour, minute] around real sensors' median weeks."""
    history = real_counts(data / "counts/vicroads-anolt", MELBOURNE)
    counts = history.between(at("2022-05-02", MELBOURNE), at("2022-10-01", MELBOURNE)).counts
    slot = (counts["time_s"] - at("2022-05-02", MELBOURNE)) // 900 % 672
    weeks = counts.groupby(["sensor", slot])["count"].median().unstack().to_numpy()
    weeks = weeks[np.linspace(0, len(weeks) - 1, SENSORS).astype(int)]
    minutes = np.arange((FITTED_DAYS + TESTED_DAYS) * 1440)
    rates = np.array([np.interp(minutes / 15 - 0.5, range(672), w, period=672) for w in weeks]) / 15
    rates = rates.reshape(SENSORS, -1, 60)
    return rng.poisson(rates * rng.lognormal(0, 0.06, (*rates.shape[:2], 1))).astype(float)


def as_history(counts):
    per_sensor = counts[0].size
    frame = pd.DataFrame(
        {
            "sensor": np.repeat([f"s{number}" for number in range(SENSORS)], per_sensor),
            "time_s": np.tile(MONDAY_S + 60.0 * np.arange(per_sensor), SENSORS),
            "count": counts.ravel(),
            "interval_s": 60.0,
        }
    )
    return History(counts=table(COUNT_COLUMNS, frame))


def lof_scores(counts, split):
    """Score each tested hour's histogram among the fitted ones of that hour and kind of day."""
    hours = np.arange(counts.shape[1])
    cells = hours % 24 * 2 + (hours // 24 % 7 >= 5)
    scores = np.zeros((SENSORS, len(hours) - split))
    for sensor, series in enumerate(counts.astype(int)):
        histograms = np.array([np.bincount(hour, minlength=series.max() + 1) for hour in series])
        for cell in range(48):
            lof = LocalOutlierFactor(8, novelty=True).fit(histograms[:split][cells[:split] == cell])
            tested = cells[split:] == cell
            scores[sensor, tested] = -lof.score_samples(histograms[split:][tested])
    return scores


def f_measure(flagged, planted):
    return 2 * (flagged & planted).sum() / (flagged.sum() + planted.sum())


def test_count_distribution_finds_the_five_planted_kinds(data, figure):
    rng = np.random.default_rng(4)
    counts, split = simulate(data, rng), FITTED_DAYS * 24
    kinds = np.full((SENSORS, TESTED_DAYS * 24), "", object)
    for sensor, hour in np.argwhere(rng.random(kinds.shape) < PLANTED_SHARE):
        kind = kinds[sensor, hour] = rng.choice(list(KINDS))
        most = int(counts[sensor, :split].max())
        counts[sensor, split + hour] = KINDS[kind](rng, counts[sensor, split + hour], most)
    history, split_s = as_history(counts), MONDAY_S + split * HOUR_S
    scores = ScoreTable("distribution")
    replay(history.between(split_s), fit(history.between(until_s=split_s)), scores)
    scored = scores["distribution"]
    flagged = (scored["score"] > scored["threshold"]).to_numpy().reshape(kinds.shape)

    planted = kinds != ""
    figure(
        "distribution, planted hours: F at its own threshold",
        f_measure(flagged, planted),
        at_least=0.8,
    )
    recalls = {kind: round(float(flagged[kinds == kind].mean()), 2) for kind in KINDS}
    figure("distribution, planted hours: recall", recalls)
    lof = lof_scores(counts, split)
    figure("LOF, planted hours: F at its usual 1.5", f_measure(lof > 1.5, planted))
    best = max(f_measure(lof > threshold, planted) for threshold in np.arange(1, 5, 0.05))
    figure("LOF, planted hours: F at the best threshold", best)
