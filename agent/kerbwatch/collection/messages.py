"""What `refit` and a gateway say to each other: a signed request, and its one answer.

A request quotes the gateway's challenge, a random word that changes with each request obeyed and
each start. So none is obeyed twice, with no clock and nothing stored. Every answer gives the next
challenge, including that to a request whose own is out of date.
"""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from kerbwatch.core.errors import printable
from kerbwatch.core.readings import Count, Fix, Rain
from kerbwatch.core.versions import refuse_newer
from kerbwatch.releases.release import Refusal

FORMAT_VERSION = 1
MAX_ANSWER_BYTES = 16_384  # An alert may have to follow one answer up a slow link.
MAX_PART_BYTES = 1 << 16  # Of a file, before it is deflated.
_PURPOSE = b"collect\n"  # No JSON starts so: a request can't pass for a release, or the reverse.

Kind = Literal["alerts", "counts", "rain", "fixes"]
FIELDS: dict[Kind, tuple[str, ...]] = {
    "alerts": (
        *("id", "time_s", "episode", "subject", "kind", "severity", "route", "fault", "ending"),
        *("started_s", "ended_s", "lat", "lon"),
    ),
    "counts": Count.__struct_fields__,
    "rain": Rain.__struct_fields__,
    "fixes": Fix.__struct_fields__,
}
TEXT_FIELDS = frozenset(
    {"id", "episode", "subject", "kind", "severity", "fault", "ending"}
    | {"sensor", "vehicle", "route", "direction", "trip"}
)

Hour = Annotated[int, Meta(ge=0, le=10**8)]  # Since 1970.
# A row's time, and its first field if that is text.
Key = tuple[Annotated[float, Meta(ge=0, le=1e12)], str]


class _Part(Struct, frozen=True, array_like=True, tag=True):
    pass


class AskHours(_Part, frozen=True):
    """How many rows each hour has. Rows can come late, so the latest time would not do."""

    kind: Kind
    first: Hour


class Hours(_Part, frozen=True):
    columns: bytes  # The hours that have rows, and how many each has.
    next: Hour | None  # Where to go on, if there may be more.


class AskRows(_Part, frozen=True):
    kind: Kind
    start: Key
    until: Hour


class Rows(_Part, frozen=True):
    columns: bytes  # Those of `FIELDS`.
    next: Key | None


class AskModels(_Part, frozen=True):
    """Which bundle it runs."""


class Models(_Part, frozen=True):
    digest: Annotated[str, Meta(pattern=r"\A([0-9a-f]{64})?\Z")]  # Its manifest's, or empty.


class AskFile(_Part, frozen=True):
    """A part of one of that bundle's files."""

    name: str
    offset: Annotated[int, Meta(ge=0, le=2**40)]


class FilePart(_Part, frozen=True):
    deflated: bytes
    is_last: bool


class Stale(_Part, frozen=True):
    """The request's challenge is out of date."""


class Refused(_Part, frozen=True):
    reason: str


Question = AskHours | AskRows | AskModels | AskFile
Reply = Hours | Rows | Models | FilePart | Stale | Refused


class _Versioned(Struct, frozen=True, array_like=True):
    format_version: int


class Request(_Versioned, frozen=True):
    gateway: str
    challenge: str
    question: Question
    max_bytes: Annotated[int, Meta(ge=256)]


class Answer(_Versioned, frozen=True):
    request: str  # The `sealed_id` of what it answers.
    challenge: str
    reply: Reply


def encode_request(request: Request) -> bytes:
    """Return the body to be sealed."""
    return _PURPOSE + msgspec.json.encode(request)


def parse_request(body: bytes) -> Request:
    """Read a request whose signature has been verified."""
    if not body.startswith(_PURPOSE):
        raise Refusal("It is no request for readings.")
    try:
        text = body.removeprefix(_PURPOSE)
        version = msgspec.json.decode(text, type=_Versioned).format_version
        refuse_newer("The request", version, FORMAT_VERSION, "Upgrade the gateway.", Refusal)
        return msgspec.json.decode(text, type=Request)
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
        raise Refusal(f"The request is malformed: {printable(str(error))}.") from None


def parse_answer(payload: bytes) -> Answer:
    try:
        version = msgspec.msgpack.decode(payload, type=_Versioned).format_version
        refuse_newer("Its answer", version, FORMAT_VERSION, "Upgrade kerbwatch here.", Refusal)
        return msgspec.msgpack.decode(payload, type=Answer)
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
        raise Refusal(f"Its answer is malformed: {printable(str(error))}.") from None
