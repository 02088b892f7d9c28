"""Remember the alerts that a courier has finished with, until their removal is committed."""

from typing import Literal

from kerbwatch.store.store import Store

_MAX_UNCOMMITTED = 1000


class Finished:
    def __init__(self, destination: str) -> None:
        self.how: dict[int, Literal["delivered", "shortened", "set aside"]] = {}  # By `seq`.
        self._destination = destination
        self._removed: set[int] = set()
        self._removed_from: Store | None = None

    def remove_from(self, store: Store, is_idle: bool) -> bool:
        """Remove them from the outbox. Return whether to commit that at once."""
        if store is not self._removed_from:  # What was removed from another was rolled back.
            self._removed, self._removed_from = set(), store
        if fresh := self.how.keys() - self._removed:
            store.begin()
            store.outbox.remove(self._destination, fresh)
            store.counters.alerts_shortened += sum(self.how[seq] == "shortened" for seq in fresh)
            store.counters.alerts_set_aside += sum(self.how[seq] == "set aside" for seq in fresh)
            self._removed |= fresh
        return bool(self._removed) and (is_idle or len(self._removed) >= _MAX_UNCOMMITTED)

    def committed(self) -> None:
        """Note that the last removal has been committed."""
        for seq in self._removed:
            del self.how[seq]
        self._removed = set()
