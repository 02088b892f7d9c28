"""Set when the daemon collects its garbage, and give a former pipeline's memory back."""

import ctypes
import gc
from contextlib import suppress


def collect_seldom() -> None:
    """Readings make no cycles, and at the default a backlog spends a tenth of its time looking."""
    gc.set_threshold(10_000)


def release_memory() -> None:
    gc.collect()  # A pipeline is a cycle.
    with suppress(AttributeError):  # Only glibc has this, and it keeps freed pages otherwise.
        ctypes.CDLL(None).malloc_trim(0)
