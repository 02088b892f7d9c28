"""Keep the daemon's resident memory close to what it uses."""

import ctypes
from contextlib import suppress

_M_MMAP_THRESHOLD = -3
_OWN_MAPPING_FROM_BYTES = 128 << 10


def return_large_blocks() -> None:
    """Have glibc give each large block back when it is freed.

    Left alone, it stops doing so for any size up to the largest yet freed. Loading a bundle frees
    megabytes, and every checkpoint's buffers would then leave holes in the heap.
    """
    with suppress(OSError, AttributeError):  # Another C library.
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _OWN_MAPPING_FROM_BYTES)
