"""Take releases from the upstream broker, one at a time and oldest first, and answer for each."""

import logging
from collections import deque
from collections.abc import Sequence
from math import inf

from msgspec import structs

from kerbwatch.collection.messages import FORMAT_VERSION as COLLECTION_VERSION
from kerbwatch.config.keys import ConfigFile
from kerbwatch.config.loading import Setup
from kerbwatch.core import topics
from kerbwatch.core.errors import InputError
from kerbwatch.daemon.remote.collection import CollectionService
from kerbwatch.daemon.remote.installer import Installer
from kerbwatch.daemon.remote.reporter import Reporter
from kerbwatch.daemon.remote.trial_check import TrialCheck
from kerbwatch.daemon.service import Host, Service
from kerbwatch.daemon.status import Status
from kerbwatch.mqtt.wire import Message
from kerbwatch.releases.changes import Changes, describe_changes, fitted_names
from kerbwatch.releases.download import Download
from kerbwatch.releases.folder import Installed, Trial
from kerbwatch.releases.release import Header, Outcome, Refusal, Report, header_topic, piece_topic
from kerbwatch.releases.signing import sealed_id
from kerbwatch.releases.verifier import Verifier

GATHER_S = 0.5  # For the headers of all its targets to come, so that they are taken in order.
STALLED_S = 5.0
GIVE_WAY_S = 300.0
SAVE_TRIAL_EVERY_S = 2.0
_KEPT_REFUSALS = 3
_MISSING_TOLD = 8

log = logging.getLogger(__name__)


class RemoteService(Service):
    def __init__(self, local: ConfigFile) -> None:
        config = self._config = local.config
        self._verifier = Verifier(config.gateway, config.remote, str(local.path))
        self._installer = Installer(local)
        self._record = self._installer.record
        self._reporter = Reporter()
        self._collection = CollectionService(
            config.gateway, lambda: self._verifier.release_keys(self._record)
        )
        self._header_topics = {header_topic(target) for target in self._verifier.targets}
        self._key_topics = {header_topic(target, "trust") for target in self._verifier.targets}
        self._sealed: dict[str, bytes] = {}  # The latest on each of those topics.
        self._admitted: dict[str, tuple[str, Header]] = {}  # Topic -> a release yet to be taken.
        self._refusals: deque[Outcome] = deque(maxlen=_KEPT_REFUSALS)  # Not worth a disk write.
        self._download: Download | None = None
        self._check: TrialCheck | None = None
        self._is_listening = True
        self._heard_s = self._progress_s = self._saved_s = -inf

    def start(self) -> Setup:
        """Return what the daemon is to start on."""
        return self._installer.start()

    def reload(self, local: ConfigFile) -> Setup:
        """Read the keys and the running release again, under a config that has been read again."""
        self._verifier = Verifier(self._config.gateway, self._config.remote, str(local.path))
        return self._installer.reload(local)

    def close(self) -> None:
        self._installer.stop()

    def annotate(self, status: Status) -> None:
        status.takes_releases, status.release_on_trial = True, self._record.trial is not None

    def subscriptions(self) -> Sequence[str]:
        wanted = sorted(self._key_topics | (self._header_topics if self._is_listening else set()))
        if download := self._download:
            wanted += [piece_topic(download.target, name) for name in download.next_pieces()]
        return [*wanted, self._collection.topic]

    def work(self, host: Host, messages: list[Message], now_s: float) -> None:
        self._is_listening, self.problem = True, self._installer.problem
        if self._record.trial and self._check is None:
            self._check = TrialCheck(self._record.trial, self._config.remote.trial_s, now_s)
        for message in messages:
            if message.topic in self._header_topics or message.topic in self._key_topics:
                self._hear(message.topic, message.payload, now_s)
        if self._check:
            self._judge(host, self._check, now_s)
        else:
            self._advance(host, messages, now_s)
        self._reporter.tell(host.upstream, self._report(host, now_s), now_s)
        is_proven = self._check is not None and self._check.heard_header
        self.doubts_upstream = self._record.trial is not None and not is_proven
        self._collection.work(host, messages, now_s)

    def _hear(self, topic: str, sealed: bytes, now_s: float) -> None:
        self._sealed[topic], self._heard_s = sealed, now_s
        self._admitted.pop(topic, None)
        release, record = sealed_id(sealed), self._record
        if self._check and release == self._check.trial.release:
            self._check.heard_header = True
        elif sealed and sealed != record.key_list and not self._is_concluded(release):
            try:
                if topic in self._key_topics:
                    self._trust(sealed, self._verifier.admit_key_list(sealed, record), now_s)
                    return
                self._admitted[topic] = release, self._verifier.admit_release(sealed, record)
                if self._check:  # A later release has displaced the header, and proves as much.
                    self._check.heard_header = True
            except Refusal as refusal:
                if (outcome := Outcome(release, "rejected", str(refusal))) not in self._refusals:
                    self._refusals.append(outcome)
                log.warning("Refused release %s. %s", release, refusal, extra={"cause": topic})

    def _is_concluded(self, release: str) -> bool:
        return any(outcome.release == release for outcome in self._record.outcomes)

    def _trust(self, sealed: bytes, key_list: Header, now_s: float) -> None:
        # A stolen key may have pushed the version out of reach, so the root key sets it anew.
        self._record.key_list, self._record.highest_version = sealed, key_list.version
        self._installer.conclude(sealed_id(sealed), "applied", "Only its keys are now trusted.")
        self._refusals.clear()
        for topic in self._header_topics & self._sealed.keys():
            self._hear(topic, self._sealed[topic], now_s)

    def _advance(self, host: Host, messages: list[Message], now_s: float) -> None:
        waiting = {
            release: (header, topics.gateway_of(topic))
            for topic, (release, header) in sorted(self._admitted.items())
            if header.version > self._record.highest_version
        }
        if self._download and self._download.release not in waiting:
            self._download = None
        if not waiting or not (self._download or now_s - self._heard_s >= GATHER_S):
            return
        release = min(waiting, key=lambda release: waiting[release][0].version)
        header, target = waiting[release]
        try:
            if self._download is None or self._download.release != release:
                releases, models = self._installer.releases, self._installer.local.config.models
                self._download = Download(releases, release, header, target, models)
                self._progress_s = now_s
            download = self._download
            if (
                sum(download.take(m.topic, m.payload) for m in messages)
                or not host.upstream.connected
            ):
                self._progress_s = now_s
            if not download.next_pieces():
                self._begin_trial(host, download, now_s)
            elif len(waiting) > 1 and now_s - self._progress_s > GIVE_WAY_S:
                raise Refusal("Some of its pieces never came, and a later release is waiting.")
        except (Refusal, InputError, OSError) as error:
            if self._download:
                self._download.discard()
            self._download, self._record.highest_version = None, header.version
            self._installer.conclude(release, "rejected", str(error))

    def _begin_trial(self, host: Host, download: Download, now_s: float) -> None:
        record, header = self._record, download.header
        if header.action == "roll back" and not record.earlier:
            raise Refusal("There is no earlier release to go back to.")
        if header.action in ("install", "merge"):
            candidate = download.finish(record.good)
            if header.action == "merge" and header.config and record.good.config:
                releases = self._installer.releases
                merged = releases.merge_configs(record.good.config, header.config.sha256)
                candidate = structs.replace(candidate, config=merged)
        else:
            candidate = record.earlier[-1] if header.action == "roll back" else Installed()
        trial = Trial(download.release, candidate, needs_local=host.local.connections > 0)
        setup = self._installer.begin_trial(trial, header.version)
        trial.losses, trial.gains = self._changes(host, self._installer.lasting(setup))
        self._installer.save_if_possible()
        self._download = None
        self._reporter.forget()
        self._reporter.tell(host.upstream, self._report(host, now_s), now_s)
        self._reporter.forget()
        self._is_listening = False  # For a turn: subscribing again brings the header again.
        host.switch(setup)

    def _changes(self, host: Host, after: Setup) -> Changes:
        live, heard = [], {}
        if transaction := host.ingest.transaction:
            pipeline = transaction.journalled.pipeline
            live = [
                source
                for source, counts in transaction.committed_counts.items()
                if (counts.readings or pipeline.has_heard(source))
                and not pipeline.is_silent(source)
            ]
            for kind in pipeline.coverage():
                heard[kind.noun] = [name or "unnamed" for name in kind.modelled | kind.unmodelled]
        return describe_changes(
            (host.setup.config, after.config),
            (fitted_names(host.setup.bundle.sections), fitted_names(after.bundle.sections)),
            local=self._installer.local.config,
            live_sources=live,
            heard=heard,
        )

    def _judge(self, host: Host, check: TrialCheck, now_s: float) -> None:
        check.report = self._reporter.receipt
        lack = check.lack(host, now_s)
        if lack is None:
            self._check = None
            if setup := self._installer.keep(check.trial):
                host.switch(setup)
        elif check.is_overdue(now_s):
            self._check = None
            limit_s = self._config.remote.trial_s
            host.switch(self._installer.roll_back(f"After {limit_s:g} s on trial: {lack}"))
        elif now_s - self._saved_s >= SAVE_TRIAL_EVERY_S:
            self._saved_s = now_s
            self._installer.save_if_possible()

    def _report(self, host: Host, now_s: float) -> Report:
        record, download = self._record, self._download
        outcomes, missing = [*record.outcomes, *self._refusals], []
        if record.trial:
            outcomes.append(Outcome(record.trial.release, "on trial"))
        elif download:
            tenths = 10 - 10 * download.missing_bytes // max(download.total_bytes, 1)
            outcomes.append(Outcome(download.release, "receiving", f"{10 * min(tenths, 9)}%"))
            if now_s - self._progress_s > STALLED_S:
                missing = download.next_pieces(_MISSING_TOLD)
        return Report(
            gateway=self._config.gateway,
            groups=self._config.remote.groups,
            running=host.setup.release,
            collection_version=COLLECTION_VERSION,
            answer_refused=self._collection.refused,
            highest_version=record.highest_version,
            outcomes=tuple(outcomes),
            missing_pieces=tuple(missing),
            tells_changes=True,
        )
