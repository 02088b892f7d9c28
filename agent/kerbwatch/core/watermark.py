"""Tell one source's time from its readings, so that no single wrong clock can drag it.

The watermark moves in three ways:
- when more than half of the recent senders have passed it, to the earliest of them;
- when the bulk is quiet but one sender goes on, by the time that has passed for that sender;
- when a jump of hours or more is believed: most senders made it and one continued from it, or the
  rest stayed quiet while one did. Until then its readings are held back, and otherwise they are let
  go. The sequencer weighs the other sources too, and decides when the clocks have gone back.
"""

from math import inf

from msgspec import Struct

from kerbwatch.core.readings import Reading
from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S

AHEAD_S = 3 * HOUR_S  # Beyond this, and two intervals, a reading is a jump forward.
BEHIND_S = 7 * DAY_S  # Beyond this, a reading that doesn't follow its sender's last is a jump back.
MIN_PATIENCE_S = 10.0 * MINUTE_S  # A sender has a vote for this long, or for two of its intervals.
LONE_STEP_S = 5.0 * MINUTE_S
MAX_HELD = 5000


def patience_s(span_s: float) -> float:
    return max(2 * span_s, MIN_PATIENCE_S)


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
    behind: dict[str, float] = {}  # Subject -> its latest time, if that is well before its last.
    gap_s: tuple[float, float] = (inf, inf)  # What the last jump forward passed over.

    def vote(self, subject: str, end_s: float, patience_s: float) -> float | None:
        """Note a sender's progress. Return the time to move to, if this settles one."""
        self.voters[subject] = end_s, patience_s
        if self.behind:
            self.behind.pop(subject, None)
        if end_s <= self.now_s:
            return None
        first_s = self.ahead.setdefault(subject, end_s)
        if 2 * len(self.ahead) > len(self.voters):
            return min([self.voters[voter][0] for voter in self.ahead])
        if end_s - first_s >= LONE_STEP_S:
            return self.now_s + end_s - first_s
        return None

    def hold(self, subject: str, end_s: float, span_s: float, reading: Reading) -> None:
        """Hold back a reading that jumped."""
        if len(self.held) >= MAX_HELD:
            del self.held[: MAX_HELD // 10]
        if len(self.claims) >= MAX_HELD or len(self.agreeing) >= MAX_HELD:
            self.claims, self.agreeing = {}, {}
        self.held.append(Held(subject, end_s, reading))
        claim = self.claims.get(subject)
        if claim is None or not 0 <= end_s - claim.last_s <= DAY_S + 2 * span_s:
            claim = self.claims[subject] = _Claim(end_s, end_s)
        claim.last_s = end_s
        if subject in self.voters:
            self.agreeing.setdefault(int(end_s // DAY_S), set()).add(subject)

    def is_agreed(self, end_s: float) -> bool:
        """Whether most voters have jumped to this time's day."""
        return 2 * len(self.agreeing.get(int(end_s // DAY_S), ())) > len(self.voters)

    def is_confirmed(self, subject: str) -> bool:
        """Whether a sender has gone on from its jump for long enough. One interval never has."""
        claim = self.claims[subject]
        continued_s = claim.last_s - claim.first_s
        return continued_s > 0 and (self.is_agreed(claim.last_s) or continued_s >= self.patience_s)

    @property
    def patience_s(self) -> float:
        """How long it may take for every voter to be heard."""
        return max((wait_s for _, wait_s in self.voters.values()), default=0.0)

    def step_back(self, subject: str, end_s: float) -> bool:
        """Note a time well before its sender's last. Return whether it goes on from another."""
        before_s, self.behind[subject] = self.behind.get(subject, inf), end_s
        return end_s > before_s

    def most_are_behind(self) -> bool:
        return not self.voters or 2 * len(self.behind.keys() & self.voters) > len(self.voters)

    def is_credible(self) -> bool:
        """Whether most of those heard lately were near `now_s`. Whoever spoke first has set it."""
        near = sum(end_s + patience_s >= self.now_s for end_s, patience_s in self.voters.values())
        return 2 * near > len(self.voters)

    def latest_claim(self) -> tuple[float, float] | None:
        """Return the time of the reading that was held last, and how long its sender went on."""
        claim = self.claims.get(self.held[-1].subject) if self.held else None
        return (claim.last_s, claim.last_s - claim.first_s) if claim else None

    def release(self) -> list[Held]:
        """Hand over the held readings, oldest first."""
        held = sorted(self.held, key=lambda entry: entry.end_s)
        self.held, self.claims, self.agreeing = [], {}, {}
        return held

    def move_to(self, now_s: float) -> None:
        long_ago_s = now_s - BEHIND_S
        far_behind = len([end_s for end_s, _ in self.voters.values() if end_s < long_ago_s])
        if abs(now_s - self.now_s) > BEHIND_S or 2 * far_behind > len(self.voters):
            self.unsettled_until_s = now_s + DAY_S
        if now_s >= self.unsettled_until_s or now_s < self.settled_s:
            self.settled_s = now_s
        self.now_s = now_s
        self.quiet_s = 0.0
        self.ahead = {}
        for subject in [s for s, (end_s, wait_s) in self.voters.items() if end_s + wait_s < now_s]:
            del self.voters[subject]

    def drop(self, subject: str) -> None:
        self.voters.pop(subject, None)
        self.ahead.pop(subject, None)
        self.behind.pop(subject, None)
