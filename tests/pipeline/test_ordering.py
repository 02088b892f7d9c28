"""What reaches a monitor, and what time it is told, as timelines."""

import random

import pytest

from kerbwatch.alerts.episodes import Episodes
from kerbwatch.core.readings import Count
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.pipeline.ordering import Sequencer
from kerbwatch.pipeline.uploads import UploadHabits

T0 = 20_000.0 * DAY_S
SENSORS = "abcde"


class Recorder:
    def __init__(self):
        self.seen, self.forgotten = [], []

    def knows(self, subject):
        return subject in SENSORS

    def span_s(self, reading):
        return 900

    def observe(self, reading, source):
        self.seen.append((reading.sensor, reading.time_s))

    def silence_limit_s(self, source):
        return 2 * HOUR_S

    def forget(self, subject, now_s):
        self.forgotten.append(subject)

    def advance(self, *_): ...
    def settle(self, *_): ...


class Street:
    def __init__(self):
        self.episodes = Episodes("north")
        self.sequencer = Sequencer(
            "counts", Recorder(), self.episodes, max_subjects=10, silent_after_s={}
        )
        self.send(SENSORS, T0, 4)

    def send(self, sensors, from_s, intervals=1, source="loops"):
        for step in range(intervals):
            for sensor in sensors:
                self.sequencer.take(source, sensor, Count(sensor, from_s + 900 * step, 1))

    def now_s(self, source="loops"):
        return self.sequencer.watermarks()[source].now_s

    def alerts(self):
        return [(a.finding.subject, a.finding.kind, a.change) for a in self.episodes.drain()]


@pytest.fixture
def street():
    return Street()


def test_time_follows_the_bulk_and_not_the_fastest(street):
    street.send("ab", T0 + HOUR_S)
    assert street.now_s() == T0 + HOUR_S
    street.send("c", T0 + HOUR_S)
    assert street.now_s() == T0 + HOUR_S + 900


def test_a_late_reading_is_scored_and_an_out_of_order_one_is_counted(street):
    street.send("abcd", T0 + HOUR_S, 8)
    street.send("e", T0 + HOUR_S + 900)
    street.send("e", T0 + HOUR_S)
    assert street.sequencer.monitor.seen[-1] == ("e", T0 + HOUR_S + 900)
    assert street.sequencer.unscored.out_of_order == 1


def test_sources_keep_their_own_time(street):
    street.send("xy", T0 - 4000 * DAY_S, 3, source="replayed")
    assert (street.now_s(), street.now_s("replayed")) == (T0 + HOUR_S, T0 - 4000 * DAY_S + 2700)
    assert street.sequencer.unscored.wrong_clock == 0


def test_after_an_outage_the_jump_is_believed_and_the_feed_s_silence_is_one_episode(street):
    street.send(SENSORS, T0 + 3 * DAY_S, 2)
    assert street.now_s() == T0 + 3 * DAY_S + 1800 and len(street.sequencer.monitor.seen) == 30
    assert street.alerts() == [("north", "feed_silent", c) for c in ("opened", "resolved")]


def test_a_silence_seen_live_has_the_ids_of_one_seen_afterwards():
    def ids(is_live):
        street = Street()
        if is_live:
            street.sequencer.settle("loops", 2 * HOUR_S)
            assert len(street.episodes) == 1
        street.send(SENSORS, T0 + DAY_S, 2)
        return [alert.id for alert in street.episodes.drain()]

    assert ids(is_live=True) == ids(is_live=False)


def test_a_lone_sender_s_jump_is_believed_once_it_continues_while_the_rest_are_quiet(street):
    street.send("a", T0 + 30 * DAY_S)
    assert street.now_s() == T0 + HOUR_S
    street.send("a", T0 + 30 * DAY_S + 900, 3)
    assert street.now_s() > T0 + 30 * DAY_S
    assert street.sequencer.watermarks()["loops"].settled_s <= T0 + HOUR_S, "too soon to prune by"


def test_when_every_clock_goes_back_scoring_starts_afresh(street):
    street.send(SENSORS, T0 - 400 * DAY_S, 3)
    assert street.now_s() == T0 - 400 * DAY_S + 2700
    monitor = street.sequencer.monitor
    assert monitor.forgotten == list(SENSORS) and len(monitor.seen) == 20 + 15


def test_new_names_beyond_the_cap_displace_only_each_other(street):
    street.send(["regular"], T0 + 1800, 2)
    street.send([f"x{n}" for n in range(100)], T0 + 2700)
    assert street.sequencer.subjects == 10 and street.sequencer.unscored.over_subject_cap == 96
    assert all(name.startswith("x") for name in street.sequencer.monitor.forgotten)


@pytest.mark.parametrize("skew_s", [-7168 * DAY_S, 365 * DAY_S])
def test_the_wrong_clock_of_a_source_s_only_device_leaves_the_other_sources_alone(street, skew_s):
    monitor = street.sequencer.monitor
    for step in range(4, 30):
        street.send(SENSORS, T0 + 900 * step)
        street.send("x", T0 + 900 * step + (skew_s if 8 <= step < 14 else 0), source="camera")
    assert street.sequencer.monitor is monitor and ("x", T0 + 900 * 14) in monitor.seen
    assert street.alerts() == [("x", "sensor_fault", "opened"), ("x", "sensor_fault", "resolved")]


def test_a_lone_device_s_jump_is_believed_after_a_day_if_no_other_source_goes_on(street):
    street.send("x", T0, 4, source="camera")
    street.send("x", T0 + 30 * DAY_S, 100, source="camera")
    assert street.now_s("camera") == T0 + 30 * DAY_S + 100 * 900
    assert street.sequencer.unscored.wrong_clock == 0


@pytest.mark.parametrize("skew_s", [-7168 * DAY_S, -3 * DAY_S, 2 * HOUR_S, DAY_S, 365 * DAY_S])
@pytest.mark.parametrize("wrong_for", [1, 6, 200])
def test_a_wrong_clock_that_speaks_first_does_not_take_the_source_over(street, skew_s, wrong_for):
    for step in range(200):
        street.send("v", T0 + 900 * step + skew_s * (step < wrong_for), source="new")
        street.send("wxyz", T0 + 900 * step, source="new")
    assert {subject for subject, _, _ in street.alerts()} <= {"v"}
    assert {("z", T0 + 900 * step) for step in range(1, 200)} <= set(street.sequencer.monitor.seen)


def test_a_wrong_clock_that_was_alone_for_a_night_gets_nothing_pruned_once_the_rest_return(street):
    street.send("a", T0 + 365 * DAY_S, 30)
    for step in range(30, 300):
        street.send("a", T0 + 365 * DAY_S + 900 * step)
        street.send("bcde", T0 + 900 * step)
    assert street.sequencer.watermarks()["loops"].settled_s < T0 + 4 * DAY_S
    assert street.sequencer.monitor.seen[-1] == ("e", T0 + 900 * 299)


def skews(chance, senders):
    """Yield spells of wrong clocks: whose, by how much, and for which intervals."""
    for _ in range(chance.randint(1, 3)):
        source = chance.choice(senders)[0]
        own = [sender for sender in senders if sender[0] == source]
        whose = chance.choice([senders, own, chance.sample(own, chance.randint(1, len(own)))])
        skew_s = chance.choice([-1, 1]) * chance.choice([0.1, 0.3, 5, 8, 400]) * DAY_S
        first = chance.randint(0, 40)
        yield whose, 900 * (skew_s // 900), range(first, first + chance.choice([1, 2, 3, 20]))


@pytest.mark.parametrize("seeds", range(100, 200, 50))
def test_whatever_the_clocks_did_every_sender_is_scored_soon_after_they_are_right(seeds):
    for seed in range(seeds, seeds + 50):
        chance, episodes, monitor = random.Random(seed), Episodes("north"), Recorder()
        sequencer = Sequencer("counts", monitor, episodes, max_subjects=99, silent_after_s={})
        sources = "xyz"[: chance.randint(1, 3)]
        senders = [
            (source, f"{source}{n}") for source in sources for n in range(chance.randint(1, 4))
        ]
        spells = list(skews(chance, senders))
        for step in range(75):
            before = {source: sequencer.progress(source)[0] for source in sources}
            monitor.seen.clear()
            for sender in senders:
                wrong_s = [s for whose, s, steps in spells if sender in whose and step in steps]
                time_s = T0 + 900 * step + sum(wrong_s[:1])
                sequencer.take(*sender, Count(sender[1], time_s, 1))
            for source in sources:
                if sequencer.progress(source)[0] == before[source]:
                    sequencer.note_stall(source)
        assert monitor.seen == [(name, T0 + 900 * 74) for _, name in senders], (seed, spells)
        assert not episodes.findings(), (seed, spells)


def disorderly_counts(chance):
    """Return counts from clocks that go wrong, with repeats, gaps, strangers and odd intervals."""
    senders = [("x", name) for name in "abcdefgh"]
    spells, counts = list(skews(chance, senders)), []
    for step in range(60):
        for sender in chance.sample(senders, chance.choice([8, 8, 8, 7, 2])):
            wrong_s = [s for whose, s, steps in spells if sender in whose and step in steps]
            time_s = T0 + 900 * step + sum(wrong_s[:1]) + chance.choice([0] * 20 + [1, -900])
            name = sender[1] if chance.random() > 0.03 else f"stranger-{chance.randrange(4)}"
            count = Count(name, time_s, 1, chance.choice([900] * 20 + [None, 300]))
            counts += [count] * chance.choice([1] * 20 + [2])
    return counts


class Witness(Recorder):
    def span_s(self, reading):
        return reading.interval_s or 900

    def observe_each(self, readings, source):
        for reading in readings:
            self.observe(reading, source)

    def advance(self, source, now_s):
        self.seen.append(now_s)

    def snapshot(self):
        return {}


def test_counts_taken_together_have_the_effect_of_each_taken_alone():
    for seed in range(60):
        counts, results = disorderly_counts(random.Random(seed)), []
        for is_together in True, False:
            episodes, monitor, uploads = Episodes("north"), Witness(), UploadHabits(30)
            sequencer = Sequencer(
                "counts", monitor, episodes, max_subjects=10, silent_after_s={}, uploads=uploads
            )
            for start in range(0, len(counts), 37):
                if is_together:
                    sequencer.take_counts(
                        "x", iter(counts[start : start + 37]), monitor.observe_each
                    )
                else:
                    for count in counts[start : start + 37]:
                        sequencer.take("x", count.sensor, count)
                sequencer.settle("x", 40)
            state = sequencer.snapshot(), uploads.snapshot()
            results.append((monitor.seen, episodes.drain(), state))
        assert results[0] == results[1], seed
