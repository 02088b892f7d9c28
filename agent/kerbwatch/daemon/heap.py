"""Keep the daemon's resident memory close to what it uses."""

import ctypes
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# Both are above the detectors' working arrays, which would be slow to fetch from the kernel anew.
_OWN_MAPPING_FROM_BYTES = 256 << 10
_SPARE_HEAP_BYTES = 2 << 20


def return_large_blocks() -> None:
    """Have glibc give each large block back when it is freed.

    Left alone, it stops doing so for any size up to the largest yet freed. Loading a bundle frees
    megabytes, and every checkpoint's buffers would then leave holes in the heap.
    """
    with suppress(OSError, AttributeError):  # Another C library.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _OWN_MAPPING_FROM_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _SPARE_HEAP_BYTES)
