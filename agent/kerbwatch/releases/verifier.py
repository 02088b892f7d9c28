"""Decide whether a sealed header is one for this gateway to act on, before it is trusted at all."""

from collections.abc import Sequence

from kerbwatch.config.remote import RemoteSettings
from kerbwatch.core.errors import InputError
from kerbwatch.core.typed_yaml import MAX_BYTES
from kerbwatch.releases.folder import Record
from kerbwatch.releases.release import Header, Refusal, group_target, parse_header
from kerbwatch.releases.signing import read_public_keys, unseal


class Verifier:
    def __init__(self, gateway: str, settings: RemoteSettings, name: str) -> None:
        """Read the key files. Errors call the config `name`."""
        self.targets = [gateway, *map(group_target, settings.groups)]
        self._settings = settings
        self._keys: dict[str, list[str]] = {}
        for key in ("public_key_file", "root_key_file"):
            try:
                path = getattr(settings, key)
                self._keys[key] = read_public_keys(path) if path else []
            except InputError as error:
                raise InputError(f"{name}: remote.{key}: {error}") from None

    def release_keys(self, record: Record) -> Sequence[str]:
        key_list = self._key_list(record)
        return key_list.release_keys if key_list else self._keys["public_key_file"]

    def admit_release(self, sealed: bytes, record: Record) -> Header:
        body = unseal(sealed, self.release_keys(record))
        if body is None:
            raise Refusal("Its signature is missing, altered, or by a key that isn't trusted here.")
        header = self._addressed(parse_header(body), record.highest_version)
        size = sum(file.size for file in header.files)
        if header.action == "trust":
            raise Refusal("Only the root key can change which keys are trusted.")
        if size > self._settings.max_mb * 1e6 or (header.config and header.config.size > MAX_BYTES):
            raise Refusal(
                f"It is too large, at {size / 1e6:.2f} MB: `remote.max_mb` is "
                f"{self._settings.max_mb:g}, and a config may be {MAX_BYTES >> 20} MiB."
            )
        return header

    def admit_key_list(self, sealed: bytes, record: Record) -> Header:
        body = unseal(sealed, self._keys["root_key_file"])
        if body is None:
            raise Refusal("Its signature is not by this gateway's `remote.root_key_file`.")
        before = self._key_list(record)
        header = self._addressed(parse_header(body), before.version if before else 0)
        if header.action != "trust" or not header.release_keys:
            raise Refusal("It is no list of release keys.")
        return header

    def _key_list(self, record: Record) -> Header | None:
        """Return the list in force. One from a root key that has been replaced is void."""
        body = record.key_list and unseal(record.key_list, self._keys["root_key_file"])
        return parse_header(body) if body else None

    def _addressed(self, header: Header, highest_version: int) -> Header:
        if not set(header.targets) & set(self.targets):
            raise Refusal("It is addressed to other gateways.")
        if header.version <= highest_version:
            raise Refusal(
                f"Its version, {header.version}, is not above {highest_version}, the highest seen: "
                "it is old, or a replay."
            )
        return header
