from itertools import combinations, product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.matcher import MQTTMatcher

from kerbwatch.core import topics

LEVELS = ["a", "b", "", "other"]
TOPICS = ["/".join(each) for depth in range(1, 5) for each in product(LEVELS, repeat=depth)]
FILTERS = st.builds(
    lambda levels, end: "/".join(levels + end),
    st.lists(st.sampled_from(["a", "b", "", "+"]), max_size=3),
    st.sampled_from([[], ["#"]]),
).filter(bool)


def matched(*filters):
    matcher = MQTTMatcher()
    for each in filters:
        matcher[each] = True
    return {topic for topic in TOPICS if any(matcher.iter_match(topic))}


@given(FILTERS, FILTERS)
def test_filters_overlap_when_some_topic_matches_both(first, second):
    assert topics.overlap(first, f"$share/g/{second}") == bool(matched(first) & matched(second))


@given(st.lists(FILTERS, max_size=5, unique=True))
def test_every_filter_that_overlaps_another_is_found(filters):
    pairs = [pair for pair in combinations(filters, 2) if topics.overlap(*pair)]
    assert topics.overlapping(filters) == {each for pair in pairs for each in pair}


@given(st.lists(FILTERS, max_size=4))
def test_leaving_out_covered_filters_loses_no_topic(filters):
    assert matched(*topics.without_covered(filters)) == matched(*filters)


def test_a_shared_or_system_topic_is_never_left_out():
    kept = ["#", "$SYS/load", "$share/g/a/#"]
    assert topics.without_covered(["a/+", *kept, "a/b"]) == kept


@pytest.mark.parametrize("text", ["$share", "$share/g", "$share/g/", "$share/+/a", "$share//a"])
def test_a_shared_subscription_needs_a_group_and_a_filter(text):
    with pytest.raises(ValueError, match="GROUP"):
        topics.check_filter(text)


@given(st.text() | st.sampled_from(["loop.7", "a%2Eb"]))
def test_escaped_dots_come_back_as_they_were(subject):
    topic = topics.alerts("cbd.north", subject)
    escaped = topics.escape_dots(topic)
    assert "." not in escaped and topics.unescape_dots(escaped) == topic
    assert topics.escape_dots("devices/v1.2/#") == "devices/v1.2/#"
