"""Refuse stored or sent data whose format is newer than this kerbwatch."""

from collections.abc import Callable

from kerbwatch.core.errors import InputError, printable


def refuse_newer(
    subject: str,
    version: int,
    newest: int,
    remedy: str = "Upgrade kerbwatch.",
    error: Callable[[str], Exception] = InputError,
) -> None:
    """Raise `error` if `version` is above `newest`. `subject` starts the message."""
    if version > newest:
        raise error(
            f"{subject} has format version {printable(str(version), 20)}, and this kerbwatch "
            f"reads up to {newest}. {remedy}"
        )
