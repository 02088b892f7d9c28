"""From counts to scores: a module for each method, and the list of them.

To add one, write a `Detector` here, give `kerbwatch_exporters.fit.counts.detectors` a module of the
same name with a `fit` function, and add a line to the list. It is then fitted, stored, replayed,
reported, evaluated and tested like the rest. To raise alerts, it needs a rule in `verdicts.rules`.
"""

from kerbwatch.counts.detectors import (
    combined,
    cusum,
    density,
    difference,
    distribution,
    peer_cusum,
    percentile,
    queue,
    regression,
    shortfall,
)
from kerbwatch.counts.detectors.base import Detector

# They run in this order, and each finds the scores of those before it in `Interval.scores`.
_LIST: tuple[type[Detector], ...] = (
    queue.Queue,
    percentile.Percentile,
    difference.Difference,
    regression.Regression,
    combined.Combined,
    cusum.Cusum,
    peer_cusum.PeerCusum,
    shortfall.Shortfall,
    distribution.Distribution,
    density.Density,
)
DETECTORS = {detector.name: detector for detector in _LIST}
