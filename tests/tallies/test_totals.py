"""Running totals become counts that are right or missing, and never negative or a surge."""

import random

import pytest

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.readings import Total
from tests.support.tallies import START_S, Counter


def sampled(totals, period_s=900, shift_s=0.0):
    pairs = [(number, total) for number, total in enumerate(totals) if total is not None]
    return [Total("a", START_S + shift_s + n * period_s, float(total)) for n, total in pairs]


CASES = {  # The totals at each quarter hour, and the counts between them.
    "steady": ([500, 600, 710, 710, 800], [100, 110, 0, 90]),
    "reset at midnight": ([8800, 8900, 9000, 0, 95, 200], [100, 100, None, 95, 105]),
    "reboot between samples": ([800, 900, 1000, 40, 140, 250], [100, 100, None, 100, 110]),
    "reset of a small total": ([0, 30, 60, 0, 61, 130], [30, 30, None, None, 69]),
    "16-bit wrap": ([65300, 65400, 65500, 64, 164], [100, 100, 100, 100]),
    "wrap to exactly 0": ([65236, 65336, 65436, 0, 100], [100, 100, 100, 100]),
    "32-bit wrap": ([2**32 - 250, 2**32 - 150, 2**32 - 50, 50], [100, 100, 100]),
    "signed wrap": ([32500, 32600, 32700, -32736, -32636], [100, 100, 100, 100]),
    "reboot well short of the wrap": ([60000, 60100, 60200, 9, 109], [100, 100, None, 100]),
    "one false 0": ([4800, 4900, 5000, 0, 5200, 5300], [100, 100, None, None, 100]),
    "one false 0 near the wrap": ([65000, 65100, 65330, 0, 65500], [100, 230, None, None]),
    "two false 0s": ([4900, 5000, 0, 0, 5300, 5400, 5500], [100, None, 0, None, 100, 100]),
    "one false 65535": ([100, 200, 300, 65535, 500, 600], [100, 100, None, None, 100]),
    "one false -1": ([100, 200, 300, -1, 500, 600], [100, 100, None, None, 100]),
    "preset": ([100, 200, 900000, 900100, 900200], [100, None, 100, 100]),
    "lost samples": ([100, 200, None, None, 500, 600], [100, None, None, None, 100]),
    "off for a while": ([100, 200, None, None, 200, 300], [100, None, None, None, 100]),
    "real surge": ([100, 200, 300, 1200, 1300], [100, 100, 900, 100]),
}


@pytest.mark.parametrize("keys", [{"interval_s": 900}, {}, {"restarts": True}], ids=str)
@pytest.mark.parametrize("case", CASES)
def test_each_interval_is_right_or_missing(case, keys):
    totals, expected = CASES[case]
    counter = Counter(**keys).feed(sampled(totals))
    assert counter.counts(unit_s=900) == {n: c for n, c in enumerate(expected) if c is not None}


def test_late_and_repeated_samples_are_not_resets():
    first, second, third, fourth = sampled([100, 200, 300, 400])
    counter = Counter().feed([first, second, first, third, second, third, fourth])
    assert counter.counts(unit_s=900) == {0: 100, 1: 100, 2: 100}


def test_jitter_does_not_blur_intervals():
    jitters = zip(sampled([0, 1000, 1000, 3000]), (2, -3, 4, -1), strict=True)
    counter = Counter().feed(Total("a", t.time_s + by_s, t.total) for t, by_s in jitters)
    assert counter.counts(unit_s=900) == {0: 1000, 1: 0, 2: 2000}


def test_samples_between_edges_are_shared_out_and_partial_intervals_left_out():
    counter = Counter(interval_s=900).feed(sampled(range(0, 600, 60), 600, shift_s=200))
    assert counter.counts(unit_s=900) == dict.fromkeys(range(1, 6), 90)


def test_an_old_first_sample_does_not_fix_a_coarse_interval():
    totals = [Total("a", START_S - 7200, 0.0), *sampled(range(500, 800, 10), 60)]
    counts = Counter().feed(totals).counts()
    assert [counts[minute] for minute in range(10, 29)] == [10] * 19


def test_hours_follow_the_local_clock():
    counter = Counter(bundle=Bundle("Asia/Kolkata"), interval_s=3600)
    assert counter.feed(sampled(range(0, 110, 10))).counts() == {30: 40, 90: 40}


def crossings(times_s, first=1, reset_s=START_S - 86400):
    return [Total("a", START_S + t, float(n), reset_s) for n, t in enumerate(times_s, first)]


def test_a_camera_that_reports_each_crossing_gives_zeros_on_an_empty_road():
    counter = Counter("axis-aoa").feed(crossings([-5, 10, 20, 70, 310])).wait(300)
    assert counter.counts() == {0: 2, 1: 1, 2: 0, 3: 0, 4: 0, 5: 1, 6: 0, 7: 0, 8: 0, 9: 0}


def test_a_new_reset_time_starts_a_run_even_if_the_total_is_higher():
    before, after = crossings([-5, 10, 20]), crossings([70, 80, 130], 3, START_S + 60)
    assert Counter("axis-aoa").feed(before + after).wait(60).counts() == {0: 2, 1: 4, 2: 1}


def test_crossings_whose_messages_were_lost_are_no_surge():
    counter = Counter("axis-aoa").feed(crossings([-5, 10, 20])).wait(600)
    counts = counter.feed(crossings([630, 670, 730], first=200)).counts()
    assert max(counts.values()) == 2
    assert 10 not in counts
    assert counts[11] == 1


def test_a_node_that_reports_in_batches_is_not_taken_for_an_empty_road():
    counter = Counter("sparkplug-b", interval_s=60)
    for sample in sampled(range(0, 500, 50), 60):
        counter.feed([sample]).wait(59, step_s=10)
    assert counter.counts() == dict.fromkeys(range(9), 50)


@pytest.mark.parametrize("seed", range(20))
def test_whatever_befalls_the_counter_a_count_is_the_truth(seed):
    rng = random.Random(seed)
    truth = [rng.randint(80, 120) for _ in range(300)]
    total, totals, sound_for = rng.choice([2000, 64000]), [], 0
    for passed in [0, *truth]:
        total = (total + passed) % 65536
        mishap = rng.choice(["reboot", "zero", "lost"] + [None] * 8) if sound_for > 8 else None
        sound_for = 0 if mishap else sound_for + 1
        if mishap == "reboot" and total < 65000:
            total = rng.randint(0, passed)
        totals.append({"zero": 0, "lost": None}.get(mishap, total))
    counts = Counter(interval_s=900).feed(sampled(totals)).counts(unit_s=900)
    assert counts == {number: truth[int(number)] for number in counts}
    assert len(counts) > 0.8 * len(truth)


def test_one_crossing_dated_ahead_does_not_make_the_road_look_empty():
    times_s = [3600 if time_s == 305 else time_s for time_s in range(5, 4000, 10)]
    neighbour = [Total("b", t.time_s, t.total) for t in crossings(range(5, 4000, 10))]
    arrivals = [t for both in zip(neighbour, crossings(times_s), strict=True) for t in both]
    counts = Counter("axis-aoa").feed(arrivals).counts()
    assert set(counts.values()) == {6}
    assert max(counts) > 62


def test_a_device_slower_than_the_wanted_interval_gives_counts_at_its_own():
    counter = Counter(interval_s=900, restarts=True).feed(sampled(range(0, 800, 100), 3600))
    assert counter.counts(unit_s=3600) == dict.fromkeys(range(2, 7), 100)
    assert {count.interval_s for count in counter.made} == {3600}
