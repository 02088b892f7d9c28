"""Tell an alert that a broker will never take from a poor link, or a broker that takes none.

An alert is blamed for a failure only when something singles it out: the broker calls it too
large, it is larger than all that the broker has taken, or another alert has been accepted since
it last failed. It is then shortened, and in the end set aside. Unblamed, it stays queued.
"""

from dataclasses import dataclass

TRIES = 3  # Hang-ups that may be chance, and then blamed failures before an alert is set aside.


@dataclass
class _Suspect:
    accepted_before: int  # How many alerts had been accepted when it last failed.
    failures: int = 0
    blamed: int = 0


class Blame:
    def __init__(self) -> None:
        self._accepted = 0
        self._suspects: dict[int, _Suspect] = {}  # By `seq`.

    @property
    def lacks_comparison(self) -> bool:
        """Whether some suspect can't be judged until another alert is accepted."""
        return any(s.accepted_before == self._accepted for s in self._suspects.values())

    def is_suspect(self, seq: int) -> bool:
        return seq in self._suspects

    def times(self, seq: int) -> int:
        return self._suspects[seq].blamed if seq in self._suspects else 0

    def note_acceptance(self) -> None:
        self._accepted += 1

    def note_failure(self, seq: int, may_be_chance: bool, is_too_large: bool) -> bool:
        """Return whether it has failed too often for chance, so that others should go first."""
        suspect = self._suspects.setdefault(seq, _Suspect(self._accepted))
        suspect.failures += 1
        is_singled_out = is_too_large or suspect.accepted_before < self._accepted
        suspect.accepted_before = self._accepted
        if may_be_chance and suspect.failures < TRIES:
            return False
        suspect.blamed += is_singled_out
        return True

    def forget(self, seq: int) -> None:
        self._suspects.pop(seq, None)

    def forget_all(self) -> None:
        self._suspects.clear()
