"""Follow a drop or a surge from count to count, until the counts show that it is over.

Only normal counts end it as `normal`, and hours too quiet to tell a shut road from an open one
count for next to nothing. An open city-wide alert may take over a change that it explains.
"""

from msgspec import Struct

from kerbwatch.alerts.episodes import Ending
from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.constants import (
    CALM_S,
    CALM_SHARE,
    DEEP,
    ERRATIC_CALM_S,
    MILD,
    MOST_CALM_S,
    ODD,
    TELLING,
)
from kerbwatch.counts.interval import Interval


class Anomaly(Struct, array_like=True, gc=False):
    side: int  # -1 for a drop, 1 for a surge.
    started_s: float
    odd_s: float  # When it last showed.
    ratio: float  # Of its counts to those expected.
    calm_s: float = 0.0
    watched_s: float = 0.0  # Its length, less any gaps.
    grade: int = 0  # Of severity, which never falls.
    announced: bool = False
    erratic: bool = False
    rule: str = "off_profile"  # That which opened it.
    level_moved: bool = False  # Whether the expected level has jumped its way since.

    @property
    def lasted_s(self) -> float:
        return self.odd_s - self.started_s

    @property
    def calm_needed_s(self) -> float:
        if self.erratic:
            return ERRATIC_CALM_S
        return min(CALM_S + CALM_SHARE * self.lasted_s, MOST_CALM_S)

    def follow(self, now: Interval, place: int, step_s: int, triggered: bool) -> Ending | None:
        """Take a count, and whether a rule holds for it. Return the ending that it points to."""
        self.watched_s += step_s
        on = now.smoothed.one(place)
        low, high = now.ranges.normal_low[place], now.ranges.normal_high[place]
        by_peers = now.scores.get("peer_cusum") if self.side < 0 else None
        from_peers = -by_peers.evidence["deviation"][place] if by_peers else 0.0
        deviation = max(self.side * on.outside(low, high, on.noise), from_peers)
        continued = self.ratio * on.level - on.offset
        would_show = abs(float(on.distance(continued, on.expected, on.noise)))
        open_road = on.observed >= DEEP * low
        # A slight dip after a closure is an ordinary day, and not more of the closure.
        if triggered or deviation > min(max(would_show / 4, ODD), 2 * ODD):
            unexcused = max(
                self.side * now.scores["cusum"].evidence["deviation"][place], from_peers
            )
            if now.city_alerted and open_road and not triggered and unexcused < ODD:
                self.calm_s += step_s
                return "handed_over"
            # One odd count in a calm spell may be chance, so it only sets the spell back.
            self.calm_s = max(self.calm_s - 2 * step_s, 0.0)
            self.odd_s = now.end_s
            self.ratio += (on.ratio() - self.ratio) * min(step_s / HOUR_S, 0.5)
            return None
        # A quiet night may hide a closure, or a rise that lasts all day. It hides no crowd.
        mild = 1 / MILD < self.ratio < MILD or (self.side > 0 and self.lasted_s < MOST_CALM_S)
        told_s = step_s * (1.0 if mild else min((would_show / TELLING) ** 2, 1.0))
        if not open_road or not (mild or deviation < would_show / 2):
            self.calm_s = max(self.calm_s - told_s, 0.0)
            return None
        self.calm_s += told_s
        return "new_level" if self.level_moved else "normal"
