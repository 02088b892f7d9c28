"""Say where a broker is and how to log in to it."""

import ssl
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import SplitResult, urlsplit

from msgspec import Meta, Struct

from kerbwatch.core.errors import InputError
from kerbwatch.core.typed_yaml import BadKey

PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class Broker(Struct, frozen=True, kw_only=True):
    """Files are read afresh at each connect, so a renewed certificate needs no restart."""

    url: str
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None  # The system's authorities, if left out.
    cert_file: Path | None = None
    key_file: Path | None = None
    client_id: str | None = None
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive_s: Annotated[int, Meta(ge=1, le=3600)] = 60
    max_packet_bytes: Annotated[int, Meta(ge=1024, le=268_435_455)] = 131_072

    def __post_init__(self) -> None:
        # The URL is never quoted back, since a mistaken one may hold a password.
        if "@" in self.url:
            raise BadKey("url", "this holds a login. Use `username` and `password_file` instead.")
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in PORTS and bool(parts.hostname) and parts.port != 0
            valid = valid and self.url.isprintable() and " " not in self.url
            valid = valid and (self.uses_websockets or parts.path in ("", "/"))
        except ValueError:
            valid = False
        if not valid:
            raise BadKey(
                "url", "not a broker's address. Write mqtt://HOST:PORT, or mqtts, ws or wss."
            )
        for key in ("ca_file", "cert_file", "key_file"):
            if getattr(self, key) and not self.uses_tls:
                raise BadKey(key, "this needs TLS. Start the url with mqtts:// or wss://.")
        if self.key_file and not self.cert_file:
            raise BadKey("key_file", "this needs its certificate. Add `cert_file`.")
        if self.password_file and self.username is None:
            raise BadKey("password_file", "this needs a user. Add `username`.")

    @property
    def parts(self) -> SplitResult:
        return urlsplit(self.url)

    @property
    def host(self) -> str:
        return self.parts.hostname or ""

    @property
    def port(self) -> int:
        return self.parts.port or PORTS[self.parts.scheme]

    @property
    def address(self) -> str:
        """The URL without its path and query, which may hold a token: fit for a log."""
        return f"{self.parts.scheme}://{self.parts.netloc}"

    @property
    def uses_tls(self) -> bool:
        return self.parts.scheme in ("mqtts", "wss")

    @property
    def uses_websockets(self) -> bool:
        return self.parts.scheme in ("ws", "wss")

    def password(self) -> str | None:
        return read_secret(self.password_file, "password_file") if self.password_file else None

    def tls_context(self) -> ssl.SSLContext | None:
        return tls_context(self.ca_file, self.cert_file, self.key_file) if self.uses_tls else None


def read_secret(path: Path, key: str) -> str:
    """Return the first line of the file that the config key names."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            return file.readline(8192).rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
        raise InputError(f"{key}: {path}: {cause}. Give a readable file of one line.") from None


def tls_context(
    ca_file: Path | None, cert_file: Path | None = None, key_file: Path | None = None
) -> ssl.SSLContext:
    """Return a context that verifies the server's certificate and name."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"ca_file: {ca_file}: {error.strerror}. Give a PEM file.") from None
    if cert_file:
        try:
            # An empty password makes an encrypted key fail, where None would prompt for one.
            context.load_cert_chain(cert_file, key_file, password="")
        except OSError as error:
            raise InputError(
                f"cert_file and key_file: {cert_file}, {key_file or cert_file}: {error.strerror}. "
                "Give a PEM certificate and its unencrypted key."
            ) from None
    return context
