import sqlite3

import pytest

from kerbwatch.config.keys import load_config
from kerbwatch.config.loading import prepare
from kerbwatch.counts.peers.message import encode_counts
from kerbwatch.daemon import score_log
from kerbwatch.daemon.gateway import Gateway
from kerbwatch.store.store import Store
from tests.support.city import LIVE_S, Network
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


def test_peers_counts_outlive_a_failed_write_and_the_score_log_turns_over(
    stack, tmp_path, town, monkeypatch
):
    network = Network(stack, tmp_path, town, grace_s=3600, store={"commit_every_s": 0})
    config = load_config(network.daemons["east"].config)
    config.state_dir.mkdir()
    gateway = Gateway(prepare(config, "east"))
    stack.callback(gateway.stop)

    def work_until(condition):
        wait_until(lambda: gateway.turn() or condition())

    work_until(lambda: gateway.local.connected and gateway.upstream.connected)
    failures = []

    def fail(_):
        failures.append(True)
        raise sqlite3.OperationalError("disk I/O error")

    with monkeypatch.context() as patch:
        patch.setattr(Store, "commit", fail)
        for peer in ("north", "west"):
            counts = encode_counts(town.counts_of(peer, until_s=LIVE_S + 1800))
            network.room.publish([(f"kerbwatch/{peer}/counts", counts)])
        work_until(lambda: len(failures) > 1)
    network.play(town.counts_of("east", until_s=LIVE_S + 900))
    work_until(lambda: len(network.scores("east")) == 3)
    assert network.scores("east").items() <= town.central_scores().items()

    monkeypatch.setattr(score_log, "MAX_BYTES", 100)
    network.play(town.counts_of("east", LIVE_S + 900, LIVE_S + 1800))
    work_until((config.state_dir / "scores.1.csv").exists)
    assert network.scores("east") == {}
