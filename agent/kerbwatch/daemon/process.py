"""The daemon as a process: start-up, signals, systemd and the loop."""

import logging
import signal
import socket
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from kerbwatch import __version__
from kerbwatch.config.keys import ConfigFile, read_config_file
from kerbwatch.config.loading import Setup
from kerbwatch.core.errors import InputError
from kerbwatch.daemon.gateway import Gateway
from kerbwatch.daemon.logs import UNLIMITED, start_logging
from kerbwatch.daemon.memory import collect_seldom
from kerbwatch.daemon.remote.service import RemoteService
from kerbwatch.daemon.status_server import StatusServer, claim_state_dir
from kerbwatch.daemon.systemd import Notifier
from kerbwatch.releases.folder import running_setup
from kerbwatch.releases.overlay import LOCAL_ONLY_KEYS

DESCRIBE_EVERY_S = 5.0

log = logging.getLogger(__name__)


class _Signals:
    """Signals are only noted, and acted on between turns. Each wakes `reader`."""

    def __init__(self) -> None:
        self.reader, self._writer = socket.socketpair()
        self.reader.setblocking(False)
        self._writer.setblocking(False)
        signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: None)

    def take(self) -> set[int]:
        with suppress(BlockingIOError):
            return set(self.reader.recv(256))
        return set()


def run(config_path: Path) -> None:
    """Run a gateway until SIGTERM or SIGINT. SIGHUP reads the config and its bundle again."""
    signals, notifier = _Signals(), Notifier()
    local = read_config_file(config_path)
    config = local.config
    start_logging()
    collect_seldom()
    if config.remote.is_on:
        claim_state_dir(config.state_dir)
        remote = RemoteService(local)
        load: Callable[[ConfigFile], Setup] = remote.reload
        gateway = Gateway(remote.start(), [remote])
    else:
        load = running_setup
        setup = load(local)
        claim_state_dir(config.state_dir)
        gateway = Gateway(setup)
    gateway.turn()
    with closing(StatusServer(config.state_dir)) as server:
        log.info("kerbwatch %s is running as %s.", __version__, config.gateway)
        notifier.ready()
        described_s = 0.0
        while not (caught := signals.take()) & {signal.SIGTERM, signal.SIGINT}:
            if signal.SIGHUP in caught:
                notifier.reloading()
                _reload(gateway, config_path, load)
                notifier.ready()
            gateway.turn()
            server.answer(gateway.status)
            now_s = time.monotonic()
            notifier.ping(now_s)
            if now_s - described_s >= DESCRIBE_EVERY_S:
                status, described_s = gateway.status(), now_s
                notifier.describe(" ".join([f"{status.state.capitalize()}.", *status.problems]))
            gateway.wait([signals.reader, server.socket])
        notifier.stopping()
        gateway.stop()
    log.info("Stopped.")


def _reload(gateway: Gateway, config_path: Path, load: Callable[[ConfigFile], Setup]) -> None:
    running = gateway.setup.config
    try:
        local = read_config_file(config_path)
        for key in LOCAL_ONLY_KEYS:
            if getattr(local.config, key) != getattr(running, key):
                raise InputError(f"{config_path}: {key}: a change of this needs a restart.")
        setup = load(local)
    except InputError as error:
        log.error("Not reloaded, so the settings stay as they were: %s", error, extra=UNLIMITED)
        return
    gateway.switch(setup)
    log.info("Reloaded %s.", config_path, extra=UNLIMITED)
