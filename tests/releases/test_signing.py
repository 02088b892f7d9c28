import random
import subprocess
import sys

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519 as keys
from cryptography.hazmat.primitives.asymmetric import x25519

from kerbwatch.core.errors import InputError
from kerbwatch.releases import ed25519
from kerbwatch.releases.signing import read_public_keys


def flipped(content, chance):
    place = chance.randrange(len(content))
    return (
        content[:place] + bytes([content[place] ^ 1 << chance.randrange(8)]) + content[place + 1 :]
    )


@pytest.mark.parametrize("has_openssl", [True, False])
def test_only_the_very_key_signature_and_message_verify(monkeypatch, has_openssl):
    if not has_openssl:
        monkeypatch.setattr(ed25519, "_openssl", lambda: None)
    chance = random.Random(0)
    for size in range(1, 30):
        key, message = keys.Ed25519PrivateKey.generate(), chance.randbytes(size) + b"\0x"
        parts = [key.public_key().public_bytes_raw(), key.sign(message), message]
        assert ed25519.is_signed_by(*parts)
        for place, part in enumerate(parts):
            for spoilt in flipped(part, chance), part[:-1], part + b"\0", b"":
                assert not ed25519.is_signed_by(*parts[:place], spoilt, *parts[place + 1 :])


def test_a_public_key_of_another_kind_is_refused(tmp_path):
    form = serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    good, other = (
        k.generate().public_key() for k in (keys.Ed25519PrivateKey, x25519.X25519PrivateKey)
    )
    (path := tmp_path / "key.pub").write_bytes(good.public_bytes(*form).replace(b"\n", b"\r\n"))
    assert read_public_keys(path) == [good.public_bytes_raw().hex()]
    path.write_bytes(good.public_bytes(*form) + other.public_bytes(*form))
    with pytest.raises(InputError, match="no Ed25519 public key"):
        read_public_keys(path)


def test_a_gateway_takes_releases_without_loading_cryptography():
    code = """if True:
        import sys, kerbwatch.daemon.remote.service
        from kerbwatch.releases.signing import unseal
        sys.exit(unseal(b"AAAA\\nx", ["00" * 32]) or "cryptography" in sys.modules)
    """
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
