"""Tell what a release changes on a gateway that is too old to say so itself.

All that can be known of such a gateway is the last release, as far as the broker still has it.
"""

import hashlib
from collections.abc import Mapping
from contextlib import suppress

import msgspec
from msgspec import structs

from kerbwatch.config.keys import Config, parse_config
from kerbwatch.core.bundle import MANIFEST
from kerbwatch.core.errors import InputError, list_some
from kerbwatch.releases.changes import Changes, Names, describe_changes, fitted_names
from kerbwatch.releases.release import CONFIG_FILE, File, Header
from kerbwatch_exporters.releases.draft import Draft, over_any_gateway


def telling_files(header: Header) -> list[File]:
    """Return those of a release's files that say what it holds."""
    return [file for file in header.files if file.name in (CONFIG_FILE, MANIFEST)]


def whole_files(header: Header, pieces: Mapping[str, bytes]) -> dict[str, bytes]:
    """Put the telling files together from their pieces, and return those that are sound."""
    files = {}
    for file in telling_files(header):
        content = b"".join(pieces.get(name, b"") for name in header.pieces(file))
        if hashlib.sha256(content).hexdigest() == file.sha256:
            files[file.name] = content
    return files


def knowable_changes(draft: Draft, former: Mapping[str, bytes]) -> Changes:
    """`former` has the telling files of the release that the gateway runs, if they are known."""
    if draft.action == "merge":
        return Changes("It is too old for --merge: upgrade it, or push every key without that.")
    if draft.action != "install":
        return Changes()
    base, _ = _config(None)
    (before, had_sources), (after, has_sources) = (base, False), _config(draft.config)
    fitted: list[Names] = [{}, {}]
    unknown = []
    if draft.config is not None:
        with suppress(InputError, UnicodeDecodeError):
            before, had_sources = _config(former.get(CONFIG_FILE))
        if CONFIG_FILE not in former:
            unknown.append("any key of an earlier push that this leaves out is undone")
        if has_sources and not had_sources:
            names = list_some([source.name for source in after.sources])
            unknown.append(f"it drops any source but {names}")
        elif had_sources and not has_sources:
            unknown.append("it goes back to its own sources")
        if had_sources != has_sources:
            before = structs.replace(before, sources=after.sources)
    if draft.bundle:
        fitted[1] = _fitted(draft.bundle[MANIFEST])
        with suppress(KeyError, InputError):
            fitted[0] = _fitted(former[MANIFEST])
        if not fitted[0]:
            unknown.append("it loses any other model")
    known = describe_changes((before, after), (fitted[0], fitted[1]), local=base)
    rest = f"It is too old to say more, but {'; '.join(unknown)}." if unknown else ""
    return Changes(known.losses, f"{known.gains} {rest}".strip())


def _config(content: bytes | None) -> tuple[Config, bool]:
    """Return a pushed config over a stand-in for the gateway's, and whether it has `sources`."""
    pushed = parse_config((content or b"version: 1").decode(), "the config")
    return over_any_gateway(pushed), any(key.value == "sources" for key, _ in pushed.value)


def _fitted(manifest: bytes) -> Names:
    return fitted_names(msgspec.json.decode(manifest)["sections"])
