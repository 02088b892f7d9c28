"""Say where a server is and how to log in to it, for brokers and Alertmanagers alike."""

import socket
import ssl
from pathlib import Path
from typing import ClassVar
from urllib.parse import SplitResult, urlsplit

from msgspec import Struct

from kerbwatch.core.errors import InputError
from kerbwatch.core.typed_yaml import BadKey


class Endpoint(Struct, frozen=True, kw_only=True):
    """Files are read afresh at each connect, so a renewed secret needs no restart."""

    PORTS: ClassVar[dict[str, int]]  # Each scheme's default.
    TLS_SCHEMES: ClassVar[tuple[str, ...]]
    BAD_URL: ClassVar[str]

    url: str
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None  # The system's authorities, if left out.
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        # The URL is never quoted back, since a mistaken one may hold a password.
        if "@" in self.url:
            raise BadKey("url", "this holds a login. Use `username` and `password_file` instead.")
        try:
            parts = self.parts
            valid = parts.scheme in self.PORTS and bool(parts.hostname) and parts.port != 0
        except ValueError:
            valid = False
        if not (valid and self.url.isprintable() and " " not in self.url):
            raise BadKey("url", self.BAD_URL)
        for key in ("ca_file", "cert_file", "key_file"):
            if getattr(self, key) and not self.uses_tls:
                starts = " or ".join(f"{scheme}://" for scheme in self.TLS_SCHEMES)
                raise BadKey(key, f"this needs TLS. Start the url with {starts}.")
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
        return self.parts.port or self.PORTS[self.parts.scheme]

    @property
    def address(self) -> str:
        """The URL without its path and query, which may hold a token: fit for a log."""
        return f"{self.parts.scheme}://{self.parts.netloc}"

    @property
    def uses_tls(self) -> bool:
        return self.parts.scheme in self.TLS_SCHEMES

    def password(self) -> str | None:
        return read_secret(self.password_file, "password_file") if self.password_file else None

    def tls_context(self) -> ssl.SSLContext | None:
        """Return a context that verifies the server's certificate and name, if TLS is used."""
        if not self.uses_tls:
            return None
        ca_file, cert_file, key_file = self.ca_file, self.cert_file, self.key_file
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
                    f"cert_file and key_file: {cert_file}, {key_file or cert_file}: "
                    f"{error.strerror}. Give a PEM certificate and its unencrypted key."
                ) from None
        return context


def read_secret(path: Path, key: str) -> str:
    """Return the first line of the file that the config key names."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            return file.readline(8192).rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
        raise InputError(f"{key}: {path}: {cause}. Give a readable file of one line.") from None


def explain_failure(error: Exception, peer: str) -> str:
    """Say why a connection to a broker or a server failed."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the {peer}'s certificate was refused: {error.verify_message} "
            "(check `ca_file`, the host name and this machine's clock)"
        )
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {(error.reason or str(error)).lower().replace('_', ' ')}"
    if isinstance(error, socket.gaierror):
        return f"the host name can't be resolved: {error.strerror}"
    if isinstance(error, InputError):
        return str(error).rstrip(".")
    return (getattr(error, "strerror", None) or str(error) or type(error).__name__).lower()
