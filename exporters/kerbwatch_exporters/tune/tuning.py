"""Go through the searches, saving the bundle after each, and say what they change."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from kerbwatch.core.bundle import MANIFEST, Bundle, check_replaceable, read_bundle, write_bundle
from kerbwatch.core.errors import InputError, printable
from kerbwatch.counts.model import read_models
from kerbwatch_exporters.history.cells import counted
from kerbwatch_exporters.replay.recording import MONTH_S, Recording
from kerbwatch_exporters.tune.dialogue import Stopped, run_search, say
from kerbwatch_exporters.tune.examples import Examples
from kerbwatch_exporters.tune.plan import Task, apply_threshold, threshold_of
from kerbwatch_exporters.tune.search import Search

_TUNED_KINDS = ("flow_drop", "flow_surge", "unusual_pattern")
_OVER_BUDGET = 2


class Tuning:
    def __init__(self, folder: Path) -> None:
        self.bundle: Bundle = read_bundle(folder)
        self.finished: list[Task] = []
        self._folder = folder.resolve()
        self._manifest = (folder / MANIFEST).read_bytes()
        # Find out now, and not after the questions, that the answers couldn't be kept.
        check_replaceable(folder)
        if not all(os.access(path, os.W_OK) for path in (self._folder, self._folder.parent)):
            raise InputError(f"{folder}: it can't be written here. Tune a copy of it elsewhere.")

    def run(self, tasks: Sequence[Task], recording: Recording) -> None:
        for number, task in enumerate(tasks, 1):
            try:
                self._tune(task, recording, f"Search {number} of {len(tasks)}")
            except (Stopped, KeyboardInterrupt):
                say("")
                kept = f"{len(self.finished)} of {len(tasks)} searches are saved"
                say(f"Stopped: {kept}. Run the command again to do the rest.")
                return

    def report(
        self, before: Recording, replay: Callable[[], Recording], counts: pd.DataFrame
    ) -> None:
        """Say how the tuned sensors' alerts on these counts have changed."""
        for task in self.finished:
            say(
                f"`{task.detector}` is now {threshold_of(self.bundle, task):.4g} at sensor "
                f"{printable(task.sensor.id)}, which stands for {len(task.members)}."
            )
        ids = {member.id for task in self.finished for member in task.members}
        months = counts["interval_s"][counts["sensor"].isin(ids)].sum() / MONTH_S
        was, now = (
            int((episodes["subject"].isin(ids) & episodes["kind"].isin(_TUNED_KINDS)).sum())
            for episodes in (before.episodes, replay().episodes)
        )
        say(
            f"Alerts on these files, at the {counted(len(ids), 'sensor')} tuned, faults aside: "
            f"{was:,} before, {now:,} now."
        )
        if months:
            say(f"Per sensor and month: {was / months:.1f} before, {now / months:.1f} now.")
        section = read_models(self.bundle)[0]
        if months and now / months > _OVER_BUDGET * section.alerts_per_month:
            say(
                f"That is well over the {section.alerts_per_month:g} that the bundle was fitted "
                "for. To raise fewer, tune again and answer no more often."
            )
        if any(sensor.tuned == ("difference",) for sensor in section.sensors):
            say(
                "Some sensors' evidence now comes from `difference` alone, which misses the middle "
                "of an anomaly. Tune `percentile` or `combined` for them too."
            )

    def _tune(self, task: Task, recording: Recording, place: str) -> None:
        zone, present = self.bundle.zone, threshold_of(self.bundle, task)
        examples = Examples(recording, task, present, zone)
        search = Search(examples.scores, examples.time_s, present)
        name = task.sensor.id + (f" ({task.sensor.name})" if task.sensor.name else "")
        title = f"{place}: `{task.detector}` at sensor {printable(name)}"
        if not search.possible:
            say(f"{title} is skipped: the files give it too few scores. Give a longer history.")
            return
        threshold = run_search(search, examples, title, zone)
        if threshold is None:
            say(f"{title} is skipped.")
            return
        self.save(apply_threshold(self.bundle, task, threshold))
        self.finished.append(task)
        others = len(task.members) - 1
        shared = f", and is scaled to {counted(others, 'similar sensor')}" if others else ""
        say(f"Saved. The threshold goes from {present:.4g} to {threshold:.4g}{shared}.")

    def save(self, bundle: Bundle) -> None:
        manifest = self._folder / MANIFEST
        if manifest.read_bytes() != self._manifest:
            raise InputError(
                f"{self._folder}: something else has changed the bundle meanwhile, so it is left "
                "as it is. Run `kerbwatch tune` again."
            )
        write_bundle(bundle, self._folder)
        self.bundle, self._manifest = bundle, manifest.read_bytes()
