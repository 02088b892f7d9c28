"""Fit `shortfall`, which needs nothing beyond the usual week."""

from kerbwatch_exporters.fit.counts.detectors.base import OVER_LIMIT, Fit, Past


def fit(past: Past) -> Fit:
    return {}, OVER_LIMIT
