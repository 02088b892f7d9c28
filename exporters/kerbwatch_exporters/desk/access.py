"""Decide who may use the desk: by the Host and Origin of a request, and by its login."""

import hmac
import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from kerbwatch.core.errors import InputError
from kerbwatch.core.typed_yaml import decode_text

FEEDS_USER = "feeds"  # Reads the feeds and nothing else, so that its login can be given out.
MIN_PASSWORD_CHARS = 12  # Guesses are not throttled.


@dataclass(frozen=True)
class Access:
    host: str = "127.0.0.1"  # The address that it listens on.
    public_url: str | None = None  # Where a proxy, or a name of this machine, offers it.
    logins: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.public_url is not None and not _origin(self.public_url):
            raise InputError("--public-url: write it as https://desk.example.org.")
        names = [self.host, *filter(None, [self._public_name])]
        if not self.logins and (exposed := [name for name in names if not _is_loopback(name)]):
            raise InputError(
                f"Others could reach the desk at {exposed[0] or 'any address'}, so it needs a "
                "login. Give --logins a file with a line of NAME:PASSWORD for each operator."
            )

    @property
    def _public_name(self) -> str | None:
        return urlsplit(self.public_url).hostname if self.public_url else None

    def allows_host(self, header: str) -> bool:
        """Refuse a name that is not ours, as another site can point its own at this address."""
        if not (origin := _origin(f"http://{header}")):
            return False
        name = origin[1]
        if _is_loopback(name) or name in (self.host.lower(), self._public_name):
            return True
        return not _is_loopback(self.host) and _address(name) is not None

    def allows_origin(self, origin: str | None, host_header: str) -> bool:
        """Refuse a request that another site's page has made."""
        own = [_origin(url) for url in (f"http://{host_header}", self.public_url) if url]
        return origin is None or (_origin(origin) or False) in own

    def admits(self, name: str, password: str) -> bool:
        known = self.logins.get(name)
        return hmac.compare_digest((known or "").encode(), password.encode()) and known is not None


def read_lines(path: Path) -> list[tuple[str, str]]:
    """Return each line that is neither blank nor a comment, after its place as `file:line`."""
    try:
        lines = decode_text(path.read_bytes()).splitlines()
    except UnicodeDecodeError:
        raise InputError(f"{path}: this is not UTF-8 text. Save it as that.") from None
    numbered = [(f"{path}:{number}", line.strip()) for number, line in enumerate(lines, 1)]
    return [(place, line) for place, line in numbered if line and not line.startswith("#")]


def read_logins(path: Path) -> dict[str, str]:
    logins: dict[str, str] = {}
    for place, line in read_lines(path):
        name, _, password = (part.strip() for part in line.partition(":"))
        if not name or name in logins or len(password) < MIN_PASSWORD_CHARS:
            raise InputError(
                f"{place}: write NAME:PASSWORD, with each name once and a password of "
                f"{MIN_PASSWORD_CHARS} characters or more."
            )
        logins[name] = password
    if not logins:
        raise InputError(f"{path}: it holds no login. Write a line of NAME:PASSWORD for each.")
    return logins


def _origin(url: str) -> tuple[str, str, int] | None:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and "@" not in parts.netloc:
            return parts.scheme, parts.hostname, parts.port or (80, 443)[parts.scheme == "https"]
    except ValueError:
        pass
    return None


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"
