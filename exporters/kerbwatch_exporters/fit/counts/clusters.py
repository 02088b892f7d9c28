"""Cluster sensors by k-means on the DTW distances between their usual weeks, k by silhouette."""

import numpy as np
from dtaidistance import dtw
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

_MAX_LANDMARKS = 100  # With more sensors, each is measured against this many, not against all.
_MAX_CLUSTERS = 10
_WARP_HOURS = 3
_SILHOUETTE_SAMPLE = 1000


def cluster_weeks(weeks: np.ndarray) -> np.ndarray:
    """Return a cluster number for each hourly profile [sensor, 168], in order of first member."""
    size = len(weeks)
    if size < 3:
        return np.arange(size)
    weeks = np.ascontiguousarray(weeks, float)
    by_volume = np.argsort(weeks.sum(1), kind="stable")
    landmarks = by_volume[np.linspace(0, size - 1, min(size, _MAX_LANDMARKS)).astype(int)]
    marks = len(landmarks)
    distances = dtw.distance_matrix_fast(
        np.concatenate([weeks[landmarks], weeks]),
        window=_WARP_HOURS + 1,
        block=((0, marks), (marks, marks + size)),
        compact=True,
        parallel=False,
    )
    features = np.reshape(distances, (marks, size)).T
    sample = slice(None, None, -(-size // _SILHOUETTE_SAMPLE))
    best, best_score = np.zeros(size, int), -1.0
    for number in range(
        2, min(_MAX_CLUSTERS, len(np.unique(features.round(3), axis=0)), size - 1) + 1
    ):
        labels = KMeans(number, n_init=3, random_state=0).fit_predict(features)
        if len(set(labels[sample])) > 1:
            score = silhouette_score(features[sample], labels[sample])
            if score > best_score:
                best, best_score = labels, score
    _, first, labels = np.unique(best, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[labels]
