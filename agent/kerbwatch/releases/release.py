"""What `push` and a gateway say to each other: a release's header, and the gateway's report.

A release goes to targets: a gateway's name, or `@` and a group's. Under each target's topics lie,
retained, the sealed header and the pieces of its files. A gateway subscribes to just the pieces
that it lacks, so a transfer resumes where it broke off, and an unchanged file never travels.
"""

import hashlib
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from kerbwatch.core import topics
from kerbwatch.core.bundle import FILE_NAME, MANIFEST
from kerbwatch.core.errors import printable
from kerbwatch.core.versions import refuse_newer

FORMAT_VERSION = 1
CONFIG_FILE = "config.yaml"
MAX_FILES = 2000
MAX_PIECE_BYTES = 1 << 20
MIN_PIECE_BYTES = 256

Digest = Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")]
Action = Literal["install", "merge", "roll back", "go local", "trust"]
Stage = Literal["receiving", "on trial", "applied", "rejected", "rolled back"]
FINAL_STAGES = ("applied", "rejected", "rolled back")


class Refusal(Exception):
    """Why a gateway won't take a release."""


class File(Struct, frozen=True):
    name: str
    size: Annotated[int, Meta(ge=0)]
    sha256: Digest

    @classmethod
    def of(cls, name: str, content: bytes) -> "File":
        return cls(name, len(content), hashlib.sha256(content).hexdigest())


class _Versioned(Struct, frozen=True, kw_only=True):
    format_version: int = FORMAT_VERSION


class Header(_Versioned, frozen=True, kw_only=True):
    version: Annotated[int, Meta(ge=1, le=2**53)]  # Unix milliseconds, or the last one's plus one.
    targets: tuple[str, ...]
    action: Action = "install"
    config: File | None = None
    bundle: Annotated[tuple[File, ...], Meta(max_length=MAX_FILES)] = ()
    piece_bytes: Annotated[int, Meta(ge=MIN_PIECE_BYTES, le=MAX_PIECE_BYTES)] = MAX_PIECE_BYTES
    release_keys: tuple[Digest, ...] = ()  # For `trust`: Ed25519 public keys.

    @property
    def files(self) -> tuple[File, ...]:
        return (self.config, *self.bundle) if self.config else self.bundle

    def pieces(self, file: File) -> dict[str, slice]:
        """Return the name of each of a file's pieces, and its place in the file."""
        step = self.piece_bytes
        return {
            f"{file.sha256[:32]}-{start}-{step}": slice(start, min(start + step, file.size))
            for start in range(0, file.size, step)
        }


class Outcome(Struct, frozen=True):
    release: str
    stage: Stage
    reason: str = ""  # For one that was applied: what the gateway lost by it,
    gains: str = ""  # and what it gained.


class Report(_Versioned, frozen=True, kw_only=True):
    gateway: str
    groups: tuple[str, ...] = ()
    running: str = ""
    collection_version: int = 0  # Of the requests for readings that it takes, if it takes any.
    answer_refused: str = ""  # The last such request, if the broker refused the answer.
    highest_version: int = 0
    outcomes: tuple[Outcome, ...] = ()  # The latest last.
    missing_pieces: tuple[str, ...] = ()  # Those that it asked the broker for in vain.
    tells_changes: bool = False  # Whether its outcomes name what it gains and loses.


def group_target(group: str) -> str:
    return f"@{group}"


def header_topic(target: str, action: Action = "install") -> str:
    """A list of keys has a topic of its own, so that no later release displaces it."""
    return topics.release(target, "keys" if action == "trust" else "header")


def piece_topic(target: str, piece: str) -> str:
    return topics.release(target, "piece", piece)


def report_topic(gateway: str) -> str:
    return topics.release(gateway, "outcome")


def parse_header(body: bytes) -> Header:
    """Read a header whose signature has been verified, and check its file names."""
    try:
        version = msgspec.json.decode(body, type=_Versioned).format_version
        remedy = "Upgrade the gateway, or push with its version."
        refuse_newer("It", version, FORMAT_VERSION, remedy, Refusal)
        header = msgspec.json.decode(body, type=Header)
    except (msgspec.DecodeError, RecursionError) as error:
        raise Refusal(f"Its header is malformed: {printable(str(error))}.") from None
    names = [file.name for file in header.bundle]
    for name in names:
        if name != MANIFEST and not FILE_NAME.fullmatch(name):
            raise Refusal(f"It holds a file named {printable(name, 60)!r}, which no bundle may.")
    if names and (MANIFEST not in names or len(set(names)) < len(names)):
        raise Refusal(f"Its bundle lacks {MANIFEST}, or repeats a file name.")
    return header
