"""Say where a server is, how to reach it and how to log in, for brokers and Alertmanagers alike."""

import base64
import re
import socket
import ssl
from collections.abc import Collection
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import ClassVar
from urllib.parse import SplitResult, urlsplit

from msgspec import Struct

from kerbwatch.core.errors import InputError
from kerbwatch.core.typed_yaml import BadKey, decode_text

# OpenSSL's codes for what only its strict mode refuses. Python turns that on from 3.13.
_STRICT_CHECKS = range(80, 95)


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
    proxy: str | None = None  # The environment's is never used.
    proxy_username: str | None = None
    proxy_password_file: Path | None = None

    def __post_init__(self) -> None:
        _check_url("url", self.url, self.PORTS, self.BAD_URL)
        if self.proxy is not None:
            _check_url(
                "proxy", self.proxy, ["http"], "not a proxy's address. Write http://HOST:PORT."
            )
        if self.proxy_username is not None and self.proxy is None:
            raise BadKey("proxy_username", "this needs a proxy. Add `proxy`.")
        if self.proxy_password_file and self.proxy_username is None:
            raise BadKey("proxy_password_file", "this needs a user. Add `proxy_username`.")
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

    def check_files(self) -> None:
        """Raise InputError unless every file that is named can be used."""
        self.password(), self.tls_context(), self._proxy_headers()

    def connect(self, timeout_s: float) -> socket.socket:
        """Return a plain connection to the server, through the proxy if there is one."""
        if self.proxy is None:
            sock = socket.create_connection((self.host, self.port), timeout_s)
        else:
            sock = self._tunnel(urlsplit(self.proxy).netloc, timeout_s)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock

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

    def _tunnel(self, proxy: str, timeout_s: float) -> socket.socket:
        connection = HTTPConnection(proxy, timeout=timeout_s)
        host = f"[{self.host}]" if ":" in self.host else self.host.encode("idna").decode()
        connection.set_tunnel(host, self.port, self._proxy_headers())
        try:
            connection.connect()
        except (OSError, HTTPException) as error:
            connection.close()
            cause = explain_failure(error, "proxy")
            raise ConnectionError(f"the proxy, {proxy}, gave no way through: {cause}") from None
        return connection.sock

    def _proxy_headers(self) -> dict[str, str]:
        if self.proxy_username is None:
            return {}
        file = self.proxy_password_file
        password = read_secret(file, "proxy_password_file") if file else ""
        return {"Proxy-Authorization": basic_login(self.proxy_username, password)}


def _check_url(key: str, url: str, schemes: Collection[str], problem: str) -> None:
    # The URL is never quoted back, since a mistaken one may hold a password.
    if "@" in url:
        start = "" if key == "url" else f"{key}_"
        raise BadKey(
            key, f"this holds a login. Use `{start}username` and `{start}password_file` instead."
        )
    try:
        parts = urlsplit(url)
        valid = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not (valid and url.isprintable() and " " not in url):
        raise BadKey(key, problem)


def basic_login(username: str | None, password: str | None) -> str:
    return f"Basic {base64.b64encode(f'{username}:{password}'.encode()).decode()}"


def read_secret(path: Path, key: str) -> str:
    """Return the first line of the file that the config key names."""
    try:
        with path.open("rb") as file:
            return re.split(r"[\r\n]", decode_text(file.read(16_384)))[0]
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
        raise InputError(f"{key}: {path}: {cause}. Give a readable file of one line.") from None


def explain_failure(error: Exception, peer: str) -> str:
    """Say why a connection to a broker or a server failed."""
    if isinstance(error, ssl.SSLCertVerificationError):
        remedy = "check `ca_file`, the host name and this machine's clock"
        if error.verify_code in _STRICT_CHECKS:
            remedy = (
                "Python 3.13 and later want full X.509 extensions: issue the CA's certificate "
                "again with keyUsage=critical,keyCertSign and basicConstraints=critical,CA:TRUE, "
                f"and the {peer}'s with subjectAltName and authorityKeyIdentifier=keyid"
            )
        return f"the {peer}'s certificate was refused: {error.verify_message} ({remedy})"
    if isinstance(error, HTTPException) and not isinstance(error, OSError):
        return "what came is not HTTP (check the url's scheme and port)"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {(error.reason or str(error)).lower().replace('_', ' ')}"
    if isinstance(error, socket.gaierror):
        return f"the host name can't be resolved: {error.strerror}"
    if isinstance(error, InputError):
        return str(error).rstrip(".")
    return (getattr(error, "strerror", None) or str(error) or type(error).__name__).lower()
