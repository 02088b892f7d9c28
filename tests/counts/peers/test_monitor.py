"""One gateway's pipeline, fed its own counts and its peers' in many orders."""

import random

import pytest
from msgspec import structs

from kerbwatch.core.bundle import BundleError
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.peers import inbox, monitor
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from tests.support.city import LIVE_S, Regression, Town


def east_of(town, on_scores=None):
    return Pipeline(town.bundle("east"), Settings(gateway="east"), on_scores)


def shuffled(town, rng):
    """Yield runs of counts from one gateway after another, each gateway's in its own order."""
    queues = [town.counts_of(name) for name in town.gateways]
    while queues := [queue for queue in queues if queue]:
        queue, size = rng.choice(queues), rng.choice((1, 2, 3, 40, 200))
        yield queue[:size]
        del queue[:size]


def with_gaps(town, rng):
    """Lose odd counts, one sensor for a day, all of a peer for hours, and everything for one."""

    def is_lost(count):
        hour = (count.time_s - LIVE_S) / HOUR_S
        return (
            rng.random() < 0.02
            or (count.sensor == "loop-4" and 5 <= hour < 29)
            or (town.owners[count.sensor] == "west" and 40 <= hour < 44)
            or 50 <= hour < 51
        ) and hour < 70

    return Town(town.folder, town.owners, town.whole, [c for c in town.counts if not is_lost(c)])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_order_of_arrival_or_restart_changes_a_score_or_an_alert(town, seed):
    rng = random.Random(seed)
    town = with_gaps(town, rng)
    in_order = east_of(town)
    in_order.feed("counts", town.counts)
    expected = in_order.finish()

    scores, alerts = Regression(), []
    pipeline = east_of(town, scores.take)
    for run in shuffled(town, rng):
        pipeline.feed("counts", run)
        if rng.random() < 0.2:
            alerts += pipeline.drain_alerts()
            state, pipeline = pipeline.snapshot(), east_of(town, scores.take)
            pipeline.restore(state)
    alerts += pipeline.finish()  # `feed_silent` waits for no peer, so it may overtake others.
    assert {a.id: a for a in alerts} == {a.id: a for a in expected} != {}
    central = town.central_scores()
    assert scores == {key: s for key, s in central.items() if town.owners[key[0]] == "east"}


def test_a_replay_without_the_peers_files_scores_everything_and_says_so(town):
    pipeline = east_of(town)
    pipeline.feed("counts", town.counts_of("east"))
    drops = [a.finding for a in pipeline.finish() if a.finding.subject == "loop-3"]
    assert drops[0].kind == "flow_drop" and drops[0].details["peers_missing"] == 6


def test_a_peer_that_is_given_up_is_awaited_again_only_once_it_has_caught_up(town):
    pipeline, noon_s = east_of(town), LIVE_S + 12 * HOUR_S
    pipeline.feed("counts", town.counts_of("north") + town.counts_of("east", until_s=noon_s))
    assert pipeline.peers.awaited == ["west"]
    pipeline.peers.give_up("west")
    pipeline.feed("counts", town.counts_of("west", until_s=noon_s - HOUR_S))
    assert (pipeline.peers.held, pipeline.peers.inbox.absent) == (0, ["west"])
    pipeline.feed("counts", town.counts_of("west", noon_s - HOUR_S, noon_s))
    pipeline.feed("counts", town.counts_of("east", noon_s, noon_s + 900))
    assert pipeline.peers.awaited == ["west"]


def test_a_peer_with_a_wild_clock_raises_nothing_and_moves_no_time(town):
    wild = [structs.replace(c, time_s=c.time_s + 900 * DAY_S) for c in town.counts_of("west")]
    pipeline = east_of(town)
    pipeline.feed("counts", wild + town.counts_of("north"))
    pipeline.feed("counts", town.counts_of("east", until_s=LIVE_S + 8 * HOUR_S))
    assert pipeline.peers.held == 0 and pipeline.drain_alerts() == []
    assert pipeline.sequencers[1].watermarks()["counts"].now_s == LIVE_S + 8 * HOUR_S


def test_what_is_held_kept_and_unsent_is_bounded(town, monkeypatch):
    monkeypatch.setattr(monitor, "MAX_HELD", 50)
    monkeypatch.setattr(monitor, "MAX_UNSENT", 20)
    monkeypatch.setattr(inbox, "MAX_KEPT", 60)
    pipeline = east_of(town)
    pipeline.feed("counts", town.counts_of("west"))
    kept = pipeline.peers.inbox.take_until(LIVE_S + 3 * DAY_S)
    assert kept == town.counts_of("west")[:30]

    pipeline, own = east_of(town), town.counts_of("east")
    pipeline.feed("counts", own)
    outgoing = pipeline.peers.outgoing
    assert pipeline.peers.held == 0 and outgoing.sendable(100) == []
    outgoing.committed = outgoing.queued
    assert outgoing.sendable(100) == own[-20:]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2, "needs": 5}, "version 2"),
        ({"needs": {"#": ["loop-1"]}}, "no gateway"),
        ({"needs": {"west": ["elsewhere"]}}, "no model"),
    ],
)
def test_an_unusable_plan_is_refused_with_its_cause(town, change, cause):
    bundle = town.bundle("east")
    bundle.sections["peers"] |= change
    with pytest.raises(BundleError, match=cause):
        Pipeline(bundle, Settings())
