"""Tell one source's time from its readings, so that no single wrong clock can drag it.

The watermark moves in three ways:
- when more than half of the recent senders have passed it, to the earliest of them;
- when the bulk is quiet but one sender goes on, by the time that has passed for that sender;
- when a jump of hours or more is believed: most senders made it, or the rest stayed quiet while
  one continued from it. Until then its readings are held back, and otherwise they are let go.
  The sequencer also believes senders that keep being let go, once they outnumber the voters.
"""

from math import inf

from msgspec import Struct

from kerbwatch.core.readings import Reading
from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S

AHEAD_S = 3 * HOUR_S  # Beyond this, and two intervals, a reading is a jump forward.
BEHIND_S = 7 * DAY_S  # Beyond this, a reading that doesn't follow its sender's last is a jump back.
MIN_PATIENCE_S = 10.0 * MINUTE_S  # A sender has a vote for this long, or for two of its intervals.
LONE_STEP_S = 5 * MINUTE_S
MAX_HELD = 5000


class Held(Struct, array_like=True, gc=False):
    subject: str
    end_s: float
    reading: Reading


class _Claim(Struct, array_like=True, gc=False):
    first_s: float
    last_s: float


class Watermark(Struct):
    now_s: float = -inf
    settled_s: float = -inf  # Like `now_s`, but a day behind on long jumps: safe to prune by.
    quiet_s: float = 0.0  # How long the source has been seen to be quiet since it last moved.
    unsettled_until_s: float = -inf
    voters: dict[str, tuple[float, float]] = {}  # Subject -> its latest time, and its patience.
    ahead: dict[str, float] = {}  # Subject -> its first time beyond `now_s`.
    held: list[Held] = []
    claims: dict[str, _Claim] = {}
    agreeing: dict[int, set[str]] = {}  # Day -> the voters that have jumped to it.

    def vote(self, subject: str, end_s: float, span_s: float) -> float | None:
        """Note a sender's progress. Return the time to move to, if this settles one."""
        self.voters[subject] = end_s, max(MIN_PATIENCE_S, 2 * span_s)
        if end_s <= self.now_s:
            return None
        first_s = self.ahead.setdefault(subject, end_s)
        if 2 * len(self.ahead) > len(self.voters):
            return min(self.voters[voter][0] for voter in self.ahead)
        if end_s - first_s >= LONE_STEP_S:
            return self.now_s + end_s - first_s
        return None

    def hold(self, subject: str, end_s: float, span_s: float, reading: Reading) -> bool:
        """Hold back a reading that jumped. Return whether the jump is now to be believed."""
        if len(self.held) >= MAX_HELD:
            del self.held[: MAX_HELD // 10]
        if len(self.claims) >= MAX_HELD or len(self.agreeing) >= MAX_HELD:
            self.claims, self.agreeing = {}, {}
        self.held.append(Held(subject, end_s, reading))
        claim = self.claims.get(subject)
        if claim is None or not 0 <= end_s - claim.last_s <= DAY_S + 2 * span_s:
            claim = self.claims[subject] = _Claim(end_s, end_s)
        claim.last_s = end_s
        continued_s = claim.last_s - claim.first_s
        if subject in self.voters:
            agreeing = self.agreeing.setdefault(int(end_s // DAY_S), set())
            agreeing.add(subject)
            if 2 * len(agreeing) > len(self.voters) and (len(agreeing) > 1 or continued_s > 0):
                return True
        return continued_s > 0 and all(continued_s >= wait_s for _, wait_s in self.voters.values())

    def is_credible(self) -> bool:
        """Whether most of those heard lately were near `now_s`. Whoever spoke first has set it."""
        near = sum(end_s + patience_s >= self.now_s for end_s, patience_s in self.voters.values())
        return 2 * near > len(self.voters)

    def lone_leap_s(self) -> float | None:
        """Return the time that one sender alone has leapt to, by over a week, for under a day."""
        if len(self.claims) != 1:
            return None
        (claim,) = self.claims.values()
        is_leap = abs(claim.last_s - self.now_s) > BEHIND_S and claim.last_s - claim.first_s < DAY_S
        return claim.last_s if is_leap else None

    def release(self) -> list[Held]:
        """Hand over the held readings, oldest first."""
        held = sorted(self.held, key=lambda entry: entry.end_s)
        self.held, self.claims, self.agreeing = [], {}, {}
        return held

    def move_to(self, now_s: float) -> None:
        far_behind = sum(end_s < now_s - BEHIND_S for end_s, _ in self.voters.values())
        if abs(now_s - self.now_s) > BEHIND_S or 2 * far_behind > len(self.voters):
            self.unsettled_until_s = now_s + DAY_S
        if now_s >= self.unsettled_until_s or now_s < self.settled_s:
            self.settled_s = now_s
        self.now_s = now_s
        self.quiet_s = 0.0
        self.ahead = {}
        self.voters = {
            subject: vote for subject, vote in self.voters.items() if vote[0] + vote[1] >= now_s
        }

    def drop(self, subject: str) -> None:
        self.voters.pop(subject, None)
        self.ahead.pop(subject, None)
