"""Every episode ends, and says why, when what it is about goes away."""

import pytest

from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.settings import CountSettings, SensorSettings
from tests.support.gateway import SOURCES
from tests.support.ingest import Offline
from tests.support.scenario import plain_counts


@pytest.fixture
def closed(stack, tmp_path, scenario):
    """A gateway with the closure at `loop-2` open."""
    gateway = stack.enter_context(Offline(tmp_path, models=scenario.models))
    gateway.send(scenario.messages[: scenario.until_open("flow_drop")])
    assert gateway.changes("flow_drop") == [("loop-2", "opened")]
    return gateway


def test_a_renamed_gateway_ends_the_episodes_of_its_old_name(stack, tmp_path):
    gateway = stack.enter_context(Offline(tmp_path))
    gateway.send(plain_counts(50))
    gateway.wait("sensors/#", HOUR_S)
    gateway.reload(gateway="south")
    gateway.wait("sensors/#", HOUR_S)
    gateway.send(plain_counts(10, first=100))
    north, south = [("north", "opened"), ("north", "unwatched")], [("south", "opened")]
    assert gateway.changes() == [*north, *south, ("south", "normal")]


@pytest.mark.parametrize("change", [{"models": None}, {"gateway": "south"}])
def test_a_closure_ends_that_other_settings_would_not_have_opened_before_a_kill(
    closed, tmp_path, scenario, change
):
    closed.ingest.close()
    with Offline(tmp_path, **{"models": scenario.models} | change) as gateway:
        gateway.send(scenario.messages[scenario.until_open("flow_drop") :])
        last = {event["data"]["episode"]: event["data"] for event in gateway.events()}
        assert all(data["ended"] for data in last.values())
        assert ("loop-2", "unwatched") in gateway.changes("flow_drop")


def test_a_closure_ends_at_once_when_no_source_of_counts_is_left(closed):
    closed.reload(sources=SOURCES[1:])
    assert closed.changes("flow_drop")[-1] == ("loop-2", "unwatched")


def test_a_closure_ends_when_the_source_that_replaced_its_own_stays_silent(closed):
    closed.reload(sources=[{"topic": "typo/#", "format": "count"}])
    assert closed.changes("flow_drop") == [("loop-2", "opened")]
    closed.wait("typo/#", HOUR_S)
    assert closed.changes("flow_drop")[-1] == ("loop-2", "unwatched")


def test_a_closure_ends_when_its_sensor_dies_with_faults_muted(closed, scenario):
    closed.reload(counts=CountSettings(sensors={"*": SensorSettings(mute=("sensor_fault",))}))
    later = scenario.messages[scenario.until_open("flow_drop") :]
    closed.send([(topic, payload) for topic, payload in later if topic != "sensors/loop-2"][:600])
    assert closed.changes("flow_drop") == [("loop-2", "opened"), ("loop-2", "data_lost")]
    assert not closed.changes("sensor_fault")
