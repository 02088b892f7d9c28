"""A TCP relay on loopback that stands in for a mobile link, and can be cut."""

import socket
import threading
from contextlib import suppress
from typing import Self

_CHUNK_BYTES = 1 << 16


class Relay:
    def __init__(self, to_port: int) -> None:
        self._to_port = to_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._server.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.connections = 0
        self._is_cut = False
        self._sockets: set[socket.socket] = set()
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cut()
        _shut(self._server)
        self._server.close()

    def cut(self) -> None:
        """End every connection, and each new one at once, until `mend`."""
        with self._lock:
            self._is_cut = True
            for sock in self._sockets:
                _shut(sock)

    def mend(self) -> None:
        self._is_cut = False

    def carry(self, chunk: bytes, to_broker: bool) -> bytes:
        """Return what to pass on of a chunk."""
        return chunk

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._server.accept()
                threading.Thread(target=self._connect, args=(client,), daemon=True).start()

    def _connect(self, client: socket.socket) -> None:
        address = "127.0.0.1", self._to_port
        with client, suppress(OSError), socket.create_connection(address) as broker:
            with self._lock:
                if self._is_cut:
                    return
                self.connections += 1
                self._sockets |= {client, broker}
            back = threading.Thread(target=self._pump, args=(broker, client, False), daemon=True)
            back.start()
            self._pump(client, broker, True)
            back.join()
            with self._lock:
                self._sockets -= {client, broker}

    def _pump(self, source: socket.socket, sink: socket.socket, to_broker: bool) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(_CHUNK_BYTES):
                sink.sendall(self.carry(chunk, to_broker))
        _shut(source)
        _shut(sink)


def _shut(sock: socket.socket) -> None:
    with suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)
