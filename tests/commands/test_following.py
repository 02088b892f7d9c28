"""What `watch` makes of events and of the lists of open alerts."""

import json

import pytest

from kerbwatch.commands.following import Follower, describe_event
from kerbwatch.mqtt.wire import Message
from tests.support.events import episode

OPENED, RESOLVED = episode("loop-1", minutes=30)
EPISODE = OPENED["data"]["episode"]


def retained(rest, content, connection=1):
    return Message(f"kerbwatch/north/{rest}", json.dumps(content).encode(), True, b"", connection)


def listing(*episodes, connection=1, version=1):
    return retained("open", {"version": version, "time": "t", "episodes": episodes}, connection)


@pytest.mark.parametrize("step", [1, -1])
def test_a_slot_counts_only_if_the_list_names_it_there_whichever_comes_first(step):
    follower, (left_over,) = Follower(), episode("loop-2")
    messages = [listing(None, EPISODE), retained("open/0", left_over), retained("open/1", OPENED)]
    news = [event.subject for m in messages[::step] for event in follower.take_open(m)[0]]
    assert news == ["loop-1"]


def test_an_alert_that_ended_during_an_outage_is_told_but_an_older_list_ends_nothing():
    follower = Follower()
    follower.take(json.dumps(OPENED).encode(), 1)
    assert follower.take_open(listing("other")) == ([], [])
    news, gone = follower.take_open(listing(connection=2))
    assert (news, [event.subject for event in gone]) == ([], ["loop-1"])


def test_a_newer_list_is_refused():
    with pytest.raises(ValueError, match="format version 2"):
        Follower().take_open(listing(version=2))


@pytest.mark.parametrize("ending", ["normal", "data_lost", "new_level", "of_the_future", None])
def test_only_a_normal_ending_reads_as_an_all_clear(ending):
    event = RESOLVED | {"data": RESOLVED["data"] | {"ending": ending}}
    line = describe_event(Follower().take(json.dumps(event).encode()))
    assert ("not an all-clear" in line) == (ending != "normal")
