"""An Alertmanager's settings, and a post to it that doesn't block."""

import socket
import threading
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPConnection
from pathlib import Path
from typing import Annotated, ClassVar, NamedTuple

from msgspec import Meta

from kerbwatch import __version__
from kerbwatch.core import topics
from kerbwatch.core.errors import InputError
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.mqtt.endpoint import Endpoint, basic_login, explain_failure, read_secret

API_PATH = "/api/v2/alerts"


class Webhook(Endpoint, frozen=True, kw_only=True):
    PORTS: ClassVar = {"http": 80, "https": 443}
    TLS_SCHEMES: ClassVar = ("https",)
    BAD_URL: ClassVar = "not a web address. Write http://HOST:9093, or https."

    name: str = "default"  # What its queue goes by, so that a corrected url loses no alert.
    token_file: Path | None = None
    resend_every_s: Annotated[float, Meta(ge=0.1, le=86_400)] = 60.0
    timeout_s: Annotated[float, Meta(ge=0.1, le=600)] = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.url.isascii():
            raise BadKey("url", self.BAD_URL)
        if not topics.NAME.fullmatch(self.name):
            raise BadKey("name", f"not a name. {topics.NAME_RULE}")
        if self.username is not None and self.password_file is None:
            raise BadKey("username", "a login needs both `username` and `password_file`.")
        if self.token_file and self.password_file:
            raise BadKey("token_file", "there is a password too. Keep one of the two.")

    @property
    def destination(self) -> str:
        return f"alertmanager/{self.name}"

    def check_files(self) -> None:
        super().check_files()
        self.headers()

    def headers(self) -> dict[str, str]:
        headers = {"Content-Type": "application/json", "User-Agent": f"kerbwatch/{__version__}"}
        if self.password_file:
            headers["Authorization"] = basic_login(self.username, self.password())
        if self.token_file:
            token = read_secret(self.token_file, "token_file").strip()
            if not (token and token.isascii() and token.isprintable()):
                raise InputError(
                    f"token_file: {self.token_file}: no token. Give one line of ASCII text."
                )
            headers["Authorization"] = f"Bearer {token}"
        return headers


class Answer(NamedTuple):
    status: int  # 0 if none came.
    failure: str = ""  # Why none came.
    server_s: float | None = None  # The server's own clock, if it told.


class Post:
    """One request, on a thread of its own. `http.client` follows no redirect."""

    def __init__(self, webhook: Webhook, body: bytes, now_s: float) -> None:
        self._webhook = webhook
        self._deadline_s = now_s + webhook.timeout_s
        self._connection: HTTPConnection | None = None
        self._answer: Answer | None = None
        self._is_given_up = False
        self.thread = threading.Thread(target=self._run, args=(body,), name="post", daemon=True)
        self.thread.start()

    def answer(self, now_s: float) -> Answer | None:
        """Return the outcome, or None while there may yet be one."""
        if self._answer or now_s < self._deadline_s:
            return self._answer
        # A socket's timeout covers neither a name server nor an answer that comes in drips.
        self._is_given_up = True
        if self._connection and (sock := self._connection.sock):
            with suppress(OSError):
                socket.socket.shutdown(sock, socket.SHUT_RDWR)
        return Answer(0, "timed out")

    def _run(self, body: bytes) -> None:
        try:
            self._answer = self._request(body)
        except Exception as error:  # Whatever went wrong, the courier tries again.
            self._answer = Answer(0, explain_failure(error, "server"))
        finally:
            if self._connection:
                self._connection.close()

    def _request(self, body: bytes) -> Answer:
        webhook, parts = self._webhook, self._webhook.parts
        headers, context = webhook.headers(), webhook.tls_context()
        self._connection = connection = HTTPConnection(parts.netloc)
        connection.sock = webhook.connect(webhook.timeout_s)
        if context:
            connection.sock = context.wrap_socket(connection.sock, server_hostname=webhook.host)
        if self._is_given_up:  # Sent now, it could undo a later request.
            return Answer(0, "timed out")
        path = parts.path if parts.path.strip("/") else API_PATH
        connection.request("POST", f"{path}?{parts.query}" if parts.query else path, body, headers)
        with connection.getresponse() as response:
            date = parsedate_tz(response.getheader("Date", ""))
            return Answer(response.status, server_s=mktime_tz(date) if date else None)
