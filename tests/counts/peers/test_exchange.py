"""Real daemons, exchanging counts over a real broker."""

import json

import pytest

from kerbwatch.core.readings import Count
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.peers.message import encode_counts
from kerbwatch_exporters.releases.keys import write_key_pair
from tests.support.city import LIVE_S, Network
from tests.support.programs import kerbwatch
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def network(stack, tmp_path, town):
    """With a grace that no test outlasts, so whatever is scored did not wait it out."""
    return Network(stack, tmp_path, town, grace_s=3600, store={"commit_every_s": 0.1})


def own_share(scores, town, gateway):
    return {key: score for key, score in scores.items() if town.owners[key[0]] == gateway}


def test_daemons_far_apart_in_time_give_the_scores_of_one_and_tell_of_one_event(network, town):
    network.start()
    for name in town.gateways:  # Each has had all its days before the next has had any.
        network.play(town.counts_of(name))
        network.daemons[name].wait_for(readings_stored=len(town.counts_of(name)))
    central = town.central_scores()
    assert len(central) == len(town.counts)
    for name in town.gateways:
        network.wait_until_scored(name, town.counts_of(name))
        assert network.scores(name) == own_share(central, town, name)

    wait_until(lambda: len(network.opened("citywide_change")) == 3)
    events = network.opened("citywide_change")
    assert {event["subject"] for event in events} == set(town.gateways)
    assert {event["data"]["event"] for event in events} == {"citywide-2026-01-27"}
    assert "loop-3" in [event["subject"] for event in network.opened("flow_drop")]
    assert not [event for event in network.room.alerts() if "peers_missing" in event["data"]]

    east = network.daemons["east"]
    east.wait_for(readings_stored=len(town.counts) // 3, state="online", detector_errors=0)
    assert {row["sensor"] for row in east.export("counts")} == {"loop-3", "loop-6", "loop-9"}


def test_a_daemon_killed_while_waiting_misses_none_of_what_its_peers_send(network, town):
    network.start()
    east = network.daemons["east"]
    network.play(town.counts_of("east") + town.counts_of("north", until_s=LIVE_S + DAY_S))
    network.play(town.counts_of("west", until_s=LIVE_S + 10 * HOUR_S))
    network.wait_until_scored("east", town.counts_of("east", until_s=LIVE_S + 10 * HOUR_S))
    east.kill()
    network.play(town.counts_of("north", LIVE_S + DAY_S))
    network.play(town.counts_of("west", LIVE_S + 10 * HOUR_S))
    east.start()

    central = town.central_scores()
    for name in town.gateways:
        network.wait_until_scored(name, town.counts_of(name))
        assert network.scores(name) == own_share(central, town, name)


def test_with_its_uplink_down_a_daemon_goes_on_at_once_says_so_and_recovers(network, town):
    network.start()
    east, cut_s, mended_s = network.daemons["east"], LIVE_S + 6 * HOUR_S, LIVE_S + 14 * HOUR_S

    def play_to_east(from_s, until_s):
        network.play(count for count in town.counts if from_s <= count.time_s < until_s)
        network.wait_until_scored("east", town.counts_of("east", from_s, until_s))

    play_to_east(LIVE_S, cut_s)
    network.wait_until_scored("west", town.counts_of("west", until_s=cut_s))
    network.links["east"].cut()
    east.wait_for(upstream_connected=False)
    play_to_east(cut_s, mended_s)
    east.wait_for(peers_absent=2)

    network.links["east"].mend()
    east.wait_for(peers_absent=0, outbox_pending=0)
    (drop,) = wait_until(lambda: network.opened("flow_drop"))
    assert drop["subject"] == "loop-3" and drop["data"]["peers_missing"] == 6
    assert "other gateways" in drop["data"]["summary"]

    play_to_east(mended_s, 1e12)
    central = town.central_scores()
    later = {k: v for k, v in own_share(central, town, "east").items() if k[1] >= "2026-01-26T14"}
    assert later.items() <= network.scores("east").items()
    network.wait_until_scored("west", town.counts_of("west"))  # It has had the backlog.
    assert network.scores("west") == own_share(central, town, "west")


def test_silent_peers_are_waited_for_once(stack, tmp_path, town):
    network = Network(stack, tmp_path, town, grace_s=1)
    network.start("east")
    network.play(town.counts_of("east"))  # 288 intervals, so a wait for each would take minutes.
    network.wait_until_scored("east", town.counts_of("east"))
    network.daemons["east"].wait_for(peers_absent=2, state="online")


def test_bad_and_misplaced_counts_from_a_peer_are_not_used(network, town):
    network.start()
    east = network.daemons["east"]
    network.room.publish([("kerbwatch/west/counts", {"version": 2, "counts": []})])
    status = east.wait_for(state="degraded")
    assert "west" in status["problems"][0] and "version 2" in status["problems"][0]

    misplaced = [Count(sensor, LIVE_S, 9999, 900) for sensor in ("loop-1", "loop-3", "unknown")]
    far_off = [Count("loop-2", LIVE_S + years * 365 * DAY_S, 9999, 900) for years in (-40, 10)]
    network.room.publish([("kerbwatch/west/counts", encode_counts(misplaced + far_off))])
    network.play(town.counts_of("east", until_s=LIVE_S + 900))
    east.wait_for(state="online", readings_stored=3)
    # A peer that seems years ahead is not waited for, until it has sent two true intervals.
    network.play(town.counts_of("west", until_s=LIVE_S + 1800))
    wait_until(lambda: len(network.room.payloads("west/counts")) == 3)
    network.play(town.counts)
    network.wait_until_scored("east", town.counts_of("east"))
    expected = own_share(town.central_scores(), town, "east")
    assert network.scores("east") == expected
    assert not network.opened("sensor_fault")


def test_only_needed_counts_are_shared_each_once_and_after_its_commit(stack, tmp_path, town):
    network = Network(stack, tmp_path, town, grace_s=1, store={"commit_every_s": 3})
    network.start("east")
    counts = town.counts_of("east", until_s=LIVE_S + 900)
    network.play([Count("unfitted", LIVE_S, 5, 900), *counts, *counts], "east")

    def shared():
        return [row for sent in network.room.payloads("east/counts") for row in sent["counts"]]

    wait_until(lambda: len(shared()) >= len(counts))
    assert network.daemons["east"].status()["readings_stored"] >= len(counts)
    network.daemons["east"].wait_for(readings_repeated=len(counts))
    assert shared() == json.loads(encode_counts(counts))["counts"]


def test_a_broker_that_refuses_the_counts_is_named_in_the_status(network, town):
    east = network.daemons["east"]
    east.configure(upstream={"url": network.upstream.url, "username": "stranger"})
    east.start()
    network.play(town.counts_of("east", until_s=LIVE_S + 900))
    east.wait_for(lambda status: any("kerbwatch/east/counts" in p for p in status["problems"]))


def test_a_pushed_bundle_is_all_that_a_gateway_needs_to_join_in(network, town, tmp_path):
    key, public_key = write_key_pair(tmp_path / "keys", "release")
    network.daemons["east"].configure(models=None, remote={"public_key_file": public_key})
    network.start()
    push = "push", "--broker", network.upstream.url, "--username", "engineer", "--key", key
    done = kerbwatch(*push, "--gateway", "east", "--models", town.folder / "west", status=1)
    assert "fitted for the gateway west" in done.stdout
    kerbwatch(*push, "--gateway", "east", "--models", town.folder / "east")

    network.play(town.counts)
    network.wait_until_scored("east", town.counts_of("east"))
    assert network.scores("east") == own_share(town.central_scores(), town, "east")


def test_another_gateways_bundle_is_refused(network, town):
    network.daemons["east"].configure(models=town.folder / "west")
    done = kerbwatch("check", "--config", network.daemons["east"].config, status=2)
    assert "fitted for the gateway west" in done.stderr
