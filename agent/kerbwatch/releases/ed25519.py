"""Verify an Ed25519 signature with the OpenSSL that Python has already loaded.

The `cryptography` package brings an OpenSSL of its own, which costs a gateway 8 MB. So it is used
only where Python's can't be reached, as when that is linked statically.
"""

import ctypes
from ctypes import c_char_p, c_int, c_size_t, c_void_p
from functools import cache

_ED25519 = 1087  # OpenSSL's number for the algorithm.
_FUNCTIONS = {  # Each one's result, and then its arguments.
    "EVP_PKEY_new_raw_public_key": (c_void_p, c_int, c_void_p, c_char_p, c_size_t),
    "EVP_MD_CTX_new": (c_void_p,),
    "EVP_DigestVerifyInit": (c_int, c_void_p, c_void_p, c_void_p, c_void_p, c_void_p),
    "EVP_DigestVerify": (c_int, c_void_p, c_char_p, c_size_t, c_char_p, c_size_t),
    "EVP_MD_CTX_free": (None, c_void_p),
    "EVP_PKEY_free": (None, c_void_p),
    "ERR_clear_error": (None,),
}


def is_signed_by(public_key: bytes, signature: bytes, message: bytes) -> bool:
    if openssl := _openssl():
        return _verify_with_openssl(openssl, public_key, signature, message)
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        Ed25519PublicKey.from_public_bytes(public_key).verify(signature, message)
    except (InvalidSignature, ValueError):
        return False
    return True


@cache
def _openssl() -> ctypes.CDLL | None:
    try:
        import _hashlib

        # The module's handle finds its libraries' functions. A built-in one has the program's.
        library = ctypes.CDLL(getattr(_hashlib, "__file__", None))
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, arguments
    except (ImportError, OSError, AttributeError, TypeError):
        return None
    return library


def _verify_with_openssl(
    openssl: ctypes.CDLL, public_key: bytes, signature: bytes, message: bytes
) -> bool:
    key = openssl.EVP_PKEY_new_raw_public_key(_ED25519, None, public_key, len(public_key))
    context = openssl.EVP_MD_CTX_new()
    try:
        return bool(
            key
            and context
            and openssl.EVP_DigestVerifyInit(context, None, None, None, key) == 1
            and openssl.EVP_DigestVerify(context, signature, len(signature), message, len(message))
            == 1
        )
    finally:
        openssl.EVP_MD_CTX_free(context)
        openssl.EVP_PKEY_free(key)
        openssl.ERR_clear_error()  # TLS on this thread would take a leftover error for its own.
