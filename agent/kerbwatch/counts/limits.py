"""Work out a group's thresholds and limits from its bundle and the config's overrides."""

import numpy as np

from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.health import chatter_limit
from kerbwatch.counts.model import BUDGETS, DETECTORS, GroupModel
from kerbwatch.counts.settings import CountSettings


class Limits:
    """The last axis of each array runs over the sensors."""

    def __init__(self, model: GroupModel, settings: CountSettings, fitted_budget: float) -> None:
        arrays, size = model.arrays, len(model.sensors)
        self.new_level_after_days = settings.new_level_after_days
        self.thresholds = arrays["thresholds"].astype(float)
        self.tuned = np.zeros_like(self.thresholds, bool)
        self.flow = np.zeros((2, size))
        self.chatter = np.zeros(size)
        margins = arrays["pattern_limits"] / np.maximum(self.thresholds[4:], 1e-6)
        for row, sensor in enumerate(model.sensors):
            own = settings.of(sensor.id)
            for detector, threshold in own.thresholds.items():
                self.thresholds[DETECTORS.index(detector), row] = threshold
            self.tuned[:, row] = [d in sensor.tuned or d in own.thresholds for d in DETECTORS]
            budget = np.log(own.alerts_per_month or settings.alerts_per_month or fitted_budget)
            for side, ladder in enumerate(arrays["flow_limits"][..., row]):
                self.flow[side, row] = np.interp(budget, np.log(BUDGETS), ladder)
            if own.max_per_hour:
                self.chatter[row] = own.max_per_hour * model.step_s / HOUR_S
            else:
                self.chatter[row] = chatter_limit(sensor.peak, model.step_s)
        self.any_tuned = bool(self.tuned[:4].any())
        # How far beyond its threshold a window's score must be to raise an alert.
        self.pattern_margins: np.ndarray = np.where(self.tuned[4:], 1.0, margins)
