"""Remember what a destination has taken, until its removal from the outbox is committed."""

from typing import Literal

from kerbwatch.store.store import Store

_MAX_UNCOMMITTED = 1000

Delivery = Literal["whole", "short", "aside"]


class Bookings:
    def __init__(self, destination: str) -> None:
        self.done: dict[int, Delivery] = {}  # By the parcel's seq.
        self._destination = destination
        self._booked: set[int] = set()
        self._booked_in: Store | None = None

    def book(self, store: Store, is_idle: bool) -> bool:
        """Remove what is done from the outbox. Return whether to commit that at once."""
        if store is not self._booked_in:  # What was booked in another was rolled back.
            self._booked, self._booked_in = set(), store
        if fresh := self.done.keys() - self._booked:
            store.begin()
            store.outbox.remove(self._destination, fresh)
            store.counters.alerts_shortened += sum(self.done[seq] == "short" for seq in fresh)
            store.counters.alerts_set_aside += sum(self.done[seq] == "aside" for seq in fresh)
            self._booked |= fresh
        return bool(self._booked) and (is_idle or len(self._booked) >= _MAX_UNCOMMITTED)

    def booked(self) -> None:
        """Note that what was last booked has been committed."""
        for seq in self._booked:
            del self.done[seq]
        self._booked = set()
