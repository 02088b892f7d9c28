"""Feed tallies through the pipeline, as a gateway does, and collect the counts that it makes."""

from kerbwatch.core.bundle import Bundle
from kerbwatch.formats.source import Source
from kerbwatch.pipeline.pipeline import Pipeline, Settings

START_S = 1_767_225_600.0  # 2026-01-01T00:00:00Z


class Counter:
    """With `restarts`, the pipeline is made anew from its snapshot after every call."""

    def __init__(self, format="json", restarts=False, bundle=None, **keys):
        self.settings = Settings(sources=(Source(topic="t/#", format=format, **keys),))
        self.bundle, self.restarts = bundle or Bundle(), restarts
        self.pipeline = Pipeline(self.bundle, self.settings)
        self.made, self.alerts = [], []

    def feed(self, readings):
        for reading in readings:
            self.pipeline.feed("t/#", [reading])
            self._collect()
        return self

    def wait(self, quiet_s, step_s=30):
        for so_far_s in range(step_s, int(quiet_s) + 1, step_s):
            self.pipeline.settle("t/#", float(so_far_s))
            self._collect()
        return self

    def restart(self):
        state, tallies = self.pipeline.snapshot(), self.pipeline.sequencers[0].snapshot()
        self.pipeline = Pipeline(self.bundle, self.settings)
        self.pipeline.restore(state)
        assert self.pipeline.sequencers[0].snapshot() == tallies

    def counts(self, sensor="a", unit_s=60):
        """Return a sensor's counts by their start, in units after `START_S`."""
        mine = [count for count in self.made if count.sensor == sensor]
        found = {(count.time_s - START_S) / unit_s: count.count for count in mine}
        assert len(found) == len(mine), "an interval was counted twice"
        return found

    def _collect(self):
        self.made += [count for _, count in self.pipeline.drain_counts()]
        self.alerts += self.pipeline.drain_alerts()
        if self.restarts:
            self.restart()
