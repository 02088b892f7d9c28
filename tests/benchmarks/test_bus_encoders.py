"""The deep autoencoder beside three simpler ways to turn a window into a colour."""

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score
from sklearn.random_projection import GaussianRandomProjection

from kerbwatch.buses.detectors.trip_encoder import windows_of
from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.routes import load_routes
from kerbwatch_exporters.fit.buses.detectors import trip, trip_encoder
from kerbwatch_exporters.fit.buses.tracks import Track, cut_trips
from tests.support import bus_trials

LINES = {
    "durgapur-bustop": [("54-feet", "up"), ("54-feet", "down")],
    "buffalo-nfta": [("3", "19"), ("12", "20"), ("20", "19"), ("23", "20")],
}
PLANTS = {
    "standstill": bus_trials.standstill,
    "crawl": bus_trials.crawl,
    "detour": bus_trials.detour,
}


def network(*sizes):
    def fit(inputs):
        encoder = trip_encoder.train(inputs, sizes)[: len(sizes) - 1]
        return lambda rows: trip_encoder.forward(encoder, rows)[-1]

    return fit


METHODS = {
    "deep autoencoder": network(*trip_encoder.SIZES),
    "single sparse layer": network(40, 3),
    "PCA": lambda inputs: PCA(3, random_state=0).fit(inputs).transform,
    "random projection": lambda x: GaussianRandomProjection(3, random_state=0).fit(x).transform,
}


def steps_of(route, direction, trips):
    """Return the steps of each trip that the gateway would follow from gate to gate."""
    paths = route.paths_for(direction)
    number = next(iter(paths))
    tracks = [
        Track(
            direction,
            None,
            t["time_s"].to_numpy(),
            route.plane.position(*t[["lat", "lon"]].to_numpy().T),
        )
        for t in trips
    ]
    gates_m, whole = route.trip_models[number].gates_m, cut_trips(tracks, paths).whole
    return trip.whole_trips(
        number, paths[number], route.timings[number], gates_m, whole, Rainfall()
    )


def painter(fit, tables):
    windows = np.concatenate([windows_of(table) for table in tables])
    scale = trip_encoder.window_scale(windows)
    encode = fit(scale(windows))
    codes = encode(scale(windows))
    spread = trip_encoder.Scale(codes.min(axis=0), codes.max(axis=0))
    return lambda t: ((spread(encode(scale(windows_of(t)))) + 1) * 127.5).round().astype(np.uint8)


def amsd(plane):
    """The paper's averaged moving standard deviation, over its windows of 2 to 10 steps."""
    scaled = pd.Series(plane.distances / np.ptp(plane.distances))
    return np.mean([scaled.groupby(plane.steps // size).std().mean() for size in range(2, 11)])


@pytest.mark.parametrize("feed", LINES)
def test_bus_encoders_compared(data, feed, figure):
    bundle, earlier, later = bus_trials.split_feed(data, feed)
    routes, random, rows = load_routes(bundle), np.random.default_rng(0), []
    for name, direction in LINES[feed]:
        past_rides, rides = (
            bus_trials.full_rides(
                bus_trials.trips_of(f[(f["route"] == name) & (f["direction"] == direction)])
            )
            for f in (earlier, later)
        )
        history = steps_of(routes[name], direction, [ride.trip for ride in past_rides])
        cases = {"untouched": [ride.trip for ride in rides]}
        cases |= {kind: [plant(r, random).fixes for r in rides] for kind, plant in PLANTS.items()}
        cases = {kind: steps_of(routes[name], direction, own) for kind, own in cases.items()}
        for method, fit in METHODS.items():
            paint = painter(fit, history)
            past = trip.fit_past([paint(table) for table in history])
            scores = {k: [past.judge(paint(t)).score for t in own] for k, own in cases.items()}
            plain = scores.pop("untouched")
            aucs = {
                f"AUC {kind}": roc_auc_score([0] * len(plain) + [1] * len(own), plain + own)
                for kind, own in scores.items()
            }
            rows.append({"method": method, **aucs, "AMSD": amsd(past.plane)})
    means = pd.DataFrame(rows).groupby("method", sort=False).mean()
    for method, row in means.iterrows():
        figure(f"{feed}, {method}", ", ".join(f"{name} {value:.3f}" for name, value in row.items()))
    assert means.loc["deep autoencoder", "AUC standstill"] > 0.8
