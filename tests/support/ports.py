"""Hand out loopback ports that no other test can take, even while a server is stopped on purpose.

Each process holds a block of ports, below those that the kernel gives out itself.
"""

import socket
from contextlib import suppress
from itertools import cycle

_BLOCK = 400


def _ports():
    for first in range(12_000, 32_000, _BLOCK):
        with suppress(OSError), socket.create_server(("127.0.0.1", first)):  # Held as the claim.
            for port in cycle(range(first + 1, first + _BLOCK)):
                with suppress(OSError):
                    socket.create_server(("127.0.0.1", port)).close()
                    yield port


_PORTS = _ports()


def free_port():
    return next(_PORTS)
