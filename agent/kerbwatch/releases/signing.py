"""Sign and verify with Ed25519. A sealed message is a line of Base64 signature, then its body."""

import base64
import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from kerbwatch.core.errors import InputError
from kerbwatch.core.typed_yaml import read_text
from kerbwatch.releases.ed25519 import is_signed_by

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

_PURPOSE = b"kerbwatch release\0"  # So that nothing else signed with the key passes for a release.
_PUBLIC_PEM = re.compile(r"-----BEGIN PUBLIC KEY-----(.*?)-----END PUBLIC KEY-----", re.DOTALL)
_PUBLIC_DER = re.compile(r"302a300506032b6570032100([0-9a-f]{64})")  # In hex; see RFC 8410.


def seal(body: bytes, key: "Ed25519PrivateKey") -> bytes:
    return base64.b64encode(key.sign(_PURPOSE + body)) + b"\n" + body


def unseal(sealed: bytes, public_keys: Iterable[str]) -> bytes | None:
    """Return the body if one of the keys, each in hex, signed it."""
    signature, _, body = sealed.partition(b"\n")
    with suppress(ValueError):
        signature = base64.b64decode(signature, validate=True)
        if any(is_signed_by(bytes.fromhex(key), signature, _PURPOSE + body) for key in public_keys):
            return body
    return None


def sealed_id(sealed: bytes) -> str:
    """Name a sealed message, sound or not, so that its sender can recognise the answer."""
    return hashlib.sha256(sealed).hexdigest()[:12]


def read_public_keys(path: Path) -> list[str]:
    """Return the keys in a PEM file, each in hex."""
    text = read_text(path)
    if "PRIVATE KEY" in text:
        raise InputError(f"{path}: this is a private key. Keep it secret, and give the .pub file.")
    try:
        keys = [base64.b64decode(block).hex() for block in _PUBLIC_PEM.findall(text)]
    except ValueError:
        keys = []
    usable = [found[1] for key in keys if (found := _PUBLIC_DER.fullmatch(key))]
    if not usable or len(usable) < len(keys):
        raise InputError(f"{path}: no Ed25519 public key. Give the .pub file that `keygen` wrote.")
    return usable


def read_private_key(path: Path) -> "Ed25519PrivateKey":
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    text = read_text(path)
    with suppress(ValueError, TypeError, UnsupportedAlgorithm):
        key = serialization.load_pem_private_key(text.encode(), password=None)
        if isinstance(key, Ed25519PrivateKey):
            return key
    raise InputError(f"{path}: no Ed25519 private key. Give the .key file that `keygen` wrote.")
