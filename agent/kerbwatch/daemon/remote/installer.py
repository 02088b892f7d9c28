"""Put a release on trial, and then keep it or return to the last good one.

The trial is recorded before the release is even loaded, and each start during it counts as a death
until it stops cleanly. So a release that kills or hangs the daemon is undone like any other.
"""

import logging
from contextlib import suppress
from dataclasses import replace

from msgspec import structs

from kerbwatch.config.keys import ConfigFile
from kerbwatch.config.loading import Setup
from kerbwatch.core.errors import InputError, printable
from kerbwatch.daemon.logs import UNLIMITED
from kerbwatch.releases.folder import Installed, ReleaseFolder, Trial
from kerbwatch.releases.release import Outcome, Refusal, Stage

MAX_DEATHS = 3
MAX_REASON_CHARS = 400

log = logging.getLogger(__name__)


class Installer:
    def __init__(self, local: ConfigFile) -> None:
        self.local = local
        self.releases = ReleaseFolder(local.config.state_dir)
        self.record = self.releases.record
        self.problem: str | None = None
        self._after_trial: Setup | None = None

    def start(self) -> Setup:
        """Return what the daemon is to start on."""
        trial = self.record.trial
        if trial is None:
            return self.load_good()
        if trial.deaths >= MAX_DEATHS:
            return self.roll_back(f"The daemon died {trial.deaths} times during the trial.")
        try:
            trial.deaths += 1
            self.releases.save()
            return self.load_running()
        except Exception as error:
            return self.roll_back(f"The daemon could not start on it: {error}")

    def stop(self) -> None:
        if self.record.trial:
            self.record.trial.deaths -= 1
            self.save_if_possible()

    def reload(self, local: ConfigFile) -> Setup:
        """Return the running release over an edited config, which is kept only if that loads."""
        before, self.local = self.local, local
        try:
            return self.load_running()
        except InputError:
            self.local = before
            raise

    def load_running(self) -> Setup:
        """Return the running release. On trial it reads the sources that it drops as well.

        Otherwise a release that is rolled back would have lost their readings meanwhile.
        """
        setup, self._after_trial = self.releases.load(self.local, self.record.running), None
        if self.record.trial:
            with suppress(InputError):
                own = setup.config.sources
                before = self.releases.read_config(self.local, self.record.good).sources
                if dropped := [s for s in before if all(s.topic != o.topic for o in own)]:
                    self._after_trial = setup
                    config = structs.replace(setup.config, sources=(*own, *dropped))
                    return replace(setup, config=config)
        return setup

    def load_good(self) -> Setup:
        """Return the last good release or, if that has since been spoilt, the best that loads."""
        record, self.problem = self.record, None
        for installed in (record.good, *reversed(record.earlier)):
            if installed == Installed():
                break
            try:
                return self.releases.load(self.local, installed)
            except InputError as error:
                self.problem = self.problem or f"Release {installed.release} won't load: {error}"
                log.error("%s", self.problem, extra=UNLIMITED)
        return self.releases.load(self.local, Installed())

    def begin_trial(self, trial: Trial, version: int) -> Setup:
        """Return the candidate's setup, or raise a Refusal and leave the running one alone."""
        trial.deaths = 1
        self.record.highest_version, self.record.trial = version, trial
        try:
            self.releases.save()
            setup = self.load_running()
        except Exception as error:  # Whatever is wrong with it, the gateway carries on.
            self.record.trial = None
            raise Refusal(str(error) or type(error).__name__) from None
        log.info("Release %s is on trial.", trial.release, extra=UNLIMITED)
        return setup

    def lasting(self, on_trial: Setup) -> Setup:
        """Return what a release on trial will be once it is kept."""
        return self._after_trial or on_trial

    def keep(self, trial: Trial) -> Setup | None:
        """End a trial well. Return the setup to go on with, if it isn't that of the trial."""
        self.record.promote(trial.candidate)
        self.record.trial, self.problem = None, None
        is_own = trial.candidate.release == trial.release
        reason = "" if is_own else f"Back on release {trial.candidate.release}."
        self.conclude(trial.release, "applied", f"{reason} {trial.losses}".strip(), trial.gains)
        setup, self._after_trial = self._after_trial, None
        return setup

    def roll_back(self, reason: str) -> Setup:
        trial, self.record.trial, self._after_trial = self.record.trial, None, None
        if trial:
            self.conclude(trial.release, "rolled back", reason)
        return self.load_good()

    def conclude(self, release: str, stage: Stage, reason: str = "", gains: str = "") -> None:
        reason = printable(reason, MAX_REASON_CHARS)
        self.record.note(Outcome(release, stage, reason, printable(gains, MAX_REASON_CHARS)))
        level = logging.INFO if stage == "applied" else logging.WARNING
        log.log(
            level,
            "Release %s was %s. %s",
            release,
            stage,
            f"{reason} {gains}".strip(),
            extra=UNLIMITED,
        )
        if self.save_if_possible():
            with suppress(OSError):
                self.releases.sweep()

    def save_if_possible(self) -> bool:
        """Write the record. If the disk is full, a restart repeats the trial, which is safe."""
        try:
            self.releases.save()
        except OSError as error:
            log.error("The record of releases can't be written: %s.", error.strerror)
            return False
        return True
