"""An MQTT 3.1.1 broker on loopback (amqtt), for machines that have no mosquitto."""

import asyncio
import logging
import socket
import subprocess
import sys
import time
from typing import Self

from kerbwatch.core.errors import KerbwatchError

START_TIMEOUT_S = 60.0


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port: int) -> bool:
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0


class EmbeddedBroker:
    """A process of its own, which ends when it is stopped or its parent dies."""

    def __init__(self) -> None:
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        command = [sys.executable, "-m", __name__, str(self.port)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        deadline_s = time.monotonic() + START_TIMEOUT_S
        while not is_listening(self.port):
            if self._process.poll() is not None or time.monotonic() > deadline_s:
                self.stop()
                raise KerbwatchError(f"The embedded broker did not start on port {self.port}.")
            time.sleep(0.05)

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate()
            self._process = None


async def _serve(port: int) -> None:
    from amqtt.broker import Broker

    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.to_thread(sys.stdin.buffer.read)


if __name__ == "__main__":
    logging.disable()  # amqtt logs a traceback for each client that tries MQTT 5 first.
    asyncio.run(_serve(int(sys.argv[1])))
