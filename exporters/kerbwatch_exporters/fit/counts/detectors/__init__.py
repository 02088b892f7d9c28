"""A fitter for each of `kerbwatch.counts.detectors`: the `fit` of the module with its name."""

from importlib import import_module

import numpy as np

from kerbwatch.core.bundle import Arrays
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch_exporters.fit.counts.detectors.base import Past


def fit_detectors(past: Past) -> Arrays:
    """Return every detector's arrays for one sensor, its threshold and top score among them."""
    arrays: Arrays = {}
    for name in DETECTORS:
        own, (threshold, top_score) = import_module(f"{__name__}.{name}").fit(past)
        arrays |= own
        arrays[f"{name}_threshold"] = np.array(min(threshold, 1e9), float)
        arrays[f"{name}_top_score"] = np.array(top_score, float)
    return arrays
