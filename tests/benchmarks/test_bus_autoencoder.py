"""What the trained autoencoder adds on Toronto's trips, beside an untrained one and PCA."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score

from kerbwatch.buses.detectors.trip_encoder import windows_of
from kerbwatch.buses.detectors.trip_steps import STEP_S
from kerbwatch_exporters.fit.buses.detectors import trip, trip_encoder
from tests.support import bus_trials

LINES = (("56", "0"), ("26", "1"), ("59", "0"), ("9", "0"))
CLEAR_OF_ENDS_M = 400
REGION_M = 15_000


def local_s(time):
    return pd.Timestamp(f"2016-12-{time}", tz="America/Toronto").timestamp()


def coder(layers):
    """Return a network's encoder, and the whole of it."""
    return (
        lambda rows: trip_encoder.forward(layers[: len(layers) // 2], rows)[-1],
        lambda rows: trip_encoder.forward(layers, rows)[-1],
    )


def untrained(_):
    random, sizes = np.random.default_rng(0), [*trip_encoder.SIZES, *trip_encoder.SIZES[-2::-1]]
    return coder(
        [(random.uniform(-1, 1, (a, b)) / a**0.5, np.zeros(b)) for a, b in pairwise(sizes)]
    )


def pca(inputs):
    fitted = PCA(3, random_state=0).fit(inputs)
    return fitted.transform, lambda rows: fitted.inverse_transform(fitted.transform(rows))


METHODS = {"trained": lambda x: coder(trip_encoder.train(x)), "untrained": untrained, "PCA": pca}


def steps_of(trips, plane):
    """Resample all of each trip's fixes, so that the encoders see its detours too."""
    tables = []
    for fixes in trips:
        at = plane.position(fixes["lat"].to_numpy(), fixes["lon"].to_numpy())
        times_s, at = fixes["time_s"].to_numpy()[abs(at) < REGION_M], at[abs(at) < REGION_M]
        inner_s = times_s[np.minimum(abs(at - at[0]), abs(at - at[-1])) > CLEAR_OF_ENDS_M]
        if len(inner_s) and np.ptp(inner_s) > 25 * STEP_S:
            at = np.interp(np.arange(inner_s[0], inner_s[-1], STEP_S), times_s, at)
            kmh = abs(np.gradient(at)) * 3.6 / STEP_S
            tables.append(np.stack([at.imag, at.real, kmh, 0 * kmh], axis=1))
    return tables


def scorers(method, history):
    """Return the paper's score of a trip's steps, and their worst error of reconstruction."""
    windows = np.concatenate([windows_of(table) for table in history])
    scale = trip_encoder.window_scale(windows)
    encode, rebuild = METHODS[method](scale(windows))
    codes = encode(scale(windows))
    spread = trip_encoder.Scale(codes.min(axis=0), codes.max(axis=0))

    def strip(table):
        return ((spread(encode(scale(windows_of(table)))) + 1) * 127.5).round().astype(np.uint8)

    def error(table):
        rows = scale(windows_of(table))
        return uniform_filter1d(((rebuild(rows) - rows) ** 2).mean(axis=1), 12).max()

    past = trip.fit_past([strip(table) for table in history])
    return {
        f"{method}, the paper's score": lambda table: past.judge(strip(table)).score,
        f"{method}, reconstruction error": error,
    }


def highest(bundle, trips):
    scores = {name: np.zeros(len(trips)) for name in ("delay", "off_route")}

    def note(row):
        if row.detector in scores:
            own, number = scores[row.detector], int(row.subjects[0])
            own[number] = max(own[number], row.score[0])

    bus_trials.replay_apart(bundle, trips, note)
    return scores


def test_bus_autoencoder_beside_simpler_scores(data, figure):
    bundle, *parts = bus_trials.split_feed(data, "toronto-ttc")
    random, rows = np.random.default_rng(0), []
    for route, direction in LINES:
        past, rides = (
            bus_trials.full_rides(
                t
                for t in bus_trials.trips_of(f[f["route"] == route])
                if t["direction"].iloc[0] == direction
            )
            for f in parts
        )
        calm = [ride for ride in rides if ride.time_s[0] > local_s("16 04:00")][::3]
        cases = {
            "untouched": [ride.trip for ride in calm],
            "4-minute standstill": [bus_trials.standstill(r, random, 4).fixes for r in calm],
            "half speed": [bus_trials.crawl(r, random, slowdown=2).fixes for r in calm],
            "detour": [bus_trials.detour(r, random).fixes for r in calm],
            "real snow": [
                r.trip for r in rides if local_s("15 15:00") < r.time_s[0] < local_s("15 21:00")
            ],
        }
        plane = past[len(past) // 2].plane
        history, methods = steps_of([ride.trip for ride in past], plane), {"length alone": len}
        for method in METHODS:
            methods |= scorers(method, history)
        scores = {}
        for kind, trips in cases.items():
            tables = steps_of(trips, plane)
            scores[kind] = {name: list(map(score, tables)) for name, score in methods.items()}
            scores[kind] |= highest(bundle, trips)
        for name, plain in scores.pop("untouched").items():
            aucs = {
                kind: roc_auc_score([0] * len(plain) + [1] * len(own[name]), [*plain, *own[name]])
                for kind, own in scores.items()
            }
            rows.append({"score": name, **aucs})
    means = pd.DataFrame(rows).groupby("score", sort=False).mean()
    for name, row in means.iterrows():
        figure(f"toronto-ttc, AUC of {name}", ", ".join(f"{k} {auc:.2f}" for k, auc in row.items()))
    # The manual says that the scores which raise `bus_delay` and `bus_off_route` are the better.
    trained = means.filter(regex="^trained", axis=0).max()
    assert (means.loc[["delay", "off_route"]].max() > trained).all()
