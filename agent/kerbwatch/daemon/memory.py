"""Give the memory of a former pipeline back to the system."""

import ctypes
import gc
from contextlib import suppress


def release_memory() -> None:
    gc.collect()  # A pipeline is a cycle.
    with suppress(AttributeError):  # Only glibc has this, and it keeps freed pages otherwise.
        ctypes.CDLL(None).malloc_trim(0)
