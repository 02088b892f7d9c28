"""Tell systemd that the daemon is ready, reloading or stopping, and feed its watchdog."""

import os
import socket
import time
from contextlib import suppress


class Notifier:
    """Does nothing unless systemd has set `NOTIFY_SOCKET`."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._ping_every_s = int(period_us) / 4e6 if period_us.isdecimal() and is_ours else None
        self._pinged_s = float("-inf")
        self._summary = ""

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def describe(self, summary: str) -> None:
        """Set the line that `systemctl status` shows."""
        if summary != self._summary:
            self._summary = summary
            self._send(f"STATUS={summary}")

    def ping(self, now_s: float) -> None:
        if self._ping_every_s and now_s - self._pinged_s >= self._ping_every_s:
            self._pinged_s = now_s
            self._send("WATCHDOG=1")

    def _send(self, text: str) -> None:
        if self._address:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, suppress(OSError):
                sock.settimeout(0.1)
                sock.sendto(text.encode(), self._address)
