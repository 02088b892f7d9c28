"""Weigh one source's jump in time against the times of the other sources of its kind."""

from collections.abc import Iterable

from kerbwatch.core.times import DAY_S
from kerbwatch.core.watermark import AHEAD_S, BEHIND_S, Watermark


def is_shared(mark: Watermark, jump_s: float, marks: Iterable[Watermark]) -> bool:
    """Whether another source has the time that this one jumps to."""
    others = _steady_others(mark, marks)
    return any(-AHEAD_S <= jump_s - other.now_s <= AHEAD_S + other.quiet_s for other in others)


def is_disputed(mark: Watermark, marks: Iterable[Watermark]) -> bool:
    """Whether a source's jump takes it away from at least as many senders on other sources.

    If those stay quiet while it goes on, they are taken to be dead.
    """
    claim = mark.latest_claim()
    if claim is None:
        return False
    jump_s, continued_s = claim
    is_back, others = jump_s < mark.now_s, _steady_others(mark, marks)
    is_catching_up = any((other.now_s < jump_s) == is_back for other in others)
    if is_catching_up or is_shared(mark, jump_s, others):
        return False
    # A source that was already far behind this one says nothing about a further step.
    rivals = [other for other in others if is_back or other.now_s >= mark.now_s - AHEAD_S]
    if sum(len(rival.voters) for rival in rivals) < max(len(mark.voters), 1):
        return False
    is_far = abs(jump_s - mark.now_s) > BEHIND_S
    return continued_s < (DAY_S if is_far else max(rival.patience_s for rival in rivals))


def _steady_others(mark: Watermark, marks: Iterable[Watermark]) -> list[Watermark]:
    return [other for other in marks if other is not mark and not other.held]
