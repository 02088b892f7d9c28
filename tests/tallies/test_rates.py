"""Hourly rates become counts, and overlapping windows are never summed."""

from kerbwatch.core.readings import Rate
from tests.support.tallies import START_S, Counter


def test_a_sliding_window_sent_every_minute_gives_one_count_per_window():
    rates = [Rate("a", START_S + 60 * minute + 11, 720.0, 300.0) for minute in range(15)]
    assert Counter(restarts=True).feed(rates).counts() == {0: 60, 5: 60, 10: 60}


def test_a_fixed_hour_that_is_sent_again_counts_once():
    rates = [Rate("a", START_S + 3600 * hour, 100.0 + hour, 3600.0) for hour in (0, 0, 1, 0, 1)]
    assert Counter().feed(rates).counts() == {0: 100, 60: 101}


def test_a_rate_that_is_not_sent_is_missing_and_not_zero():
    rates = [Rate("a", START_S + start_s, 120.0, 300.0) for start_s in (0, 1800)]
    assert Counter().feed(rates).wait(900).counts() == {0: 10, 30: 10}
