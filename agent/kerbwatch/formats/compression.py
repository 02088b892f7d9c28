"""Inflate a compressed payload, within the limit on a payload's size."""

import zlib

from kerbwatch.formats.values import MAX_PAYLOAD_BYTES, Unreadable

# gzip's, and zlib's at its fastest, default and best levels. None starts text.
_HEADERS = (b"\x1f\x8b\x08", b"\x78\x01", b"\x78\x9c", b"\x78\xda")
_EITHER_HEADER = 32 + zlib.MAX_WBITS


def plain(payload: bytes) -> bytes:
    """Return a payload as it was before a device or a bridge compressed it, if one did."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise _too_large()
    return inflate(payload) if payload.startswith(_HEADERS) else payload


def inflate(content: bytes) -> bytes:
    inflater = zlib.decompressobj(_EITHER_HEADER)
    try:
        inflated = inflater.decompress(content, MAX_PAYLOAD_BYTES + 1)
    except zlib.error:
        inflated = b""
    if len(inflated) > MAX_PAYLOAD_BYTES:
        raise _too_large()
    if not inflater.eof or inflater.unused_data.strip(b"\0\r\n"):
        raise Unreadable("bad_compression", "The payload is not one whole gzip or zlib stream.")
    return inflated


def _too_large() -> Unreadable:
    return Unreadable("too_large", f"The payload is over {MAX_PAYLOAD_BYTES >> 20} MiB.")
