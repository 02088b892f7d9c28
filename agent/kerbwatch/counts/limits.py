"""Work out a group's thresholds and limits from its bundle and the config's overrides."""

import numpy as np

from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch.counts.health import chatter_limit
from kerbwatch.counts.sensor import GroupModel
from kerbwatch.counts.settings import CountSettings


class Limits:
    """The last axis of each array runs over the sensors."""

    def __init__(self, model: GroupModel, settings: CountSettings, fitted_budget: float) -> None:
        arrays, size = model.arrays, len(model.sensors)
        self.new_level_after_days = settings.new_level_after_days
        names = [name for name in DETECTORS if model.has(name)]
        self.thresholds = {name: arrays[f"{name}_threshold"].astype(float) for name in names}
        self.tuned: dict[str, np.ndarray] = {}  # Which sensors', for detectors that have any.
        self.budgets = np.zeros(size)
        self.chatter = np.zeros(size)
        # How far beyond its threshold a window's score must be to raise an alert.
        self.pattern_margins = {
            name: arrays[f"{name}_alert_limit"] / np.maximum(self.thresholds[name], 1e-6)
            for name in names
            if f"{name}_alert_limit" in arrays
        }
        for row, sensor in enumerate(model.sensors):
            own = settings.of(sensor.id)
            for name in names:
                if name in own.thresholds:
                    self.thresholds[name][row] = own.thresholds[name]
                if name in own.thresholds or name in sensor.tuned:
                    self.tuned.setdefault(name, np.zeros(size, bool))[row] = True
                    if name in self.pattern_margins:
                        self.pattern_margins[name][row] = 1.0
            self.budgets[row] = own.alerts_per_month or settings.alerts_per_month or fitted_budget
            if own.max_per_hour:
                self.chatter[row] = own.max_per_hour * model.step_s / HOUR_S
            else:
                self.chatter[row] = chatter_limit(sensor.peak, model.step_s)
