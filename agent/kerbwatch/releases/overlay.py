"""Lay a pushed config over the local one, key by top-level key, within what it may touch."""

from collections.abc import Iterator
from pathlib import Path

import yaml
from msgspec import Struct, structs

from kerbwatch.config.keys import Config, ConfigFile, parse_config
from kerbwatch.core import typed_yaml
from kerbwatch.core.errors import InputError

LOCAL_ONLY_KEYS = ("gateway", "state_dir", "remote")
UNUSED_KEY = "models"  # A release's models are its bundle, or else the running one.


def merge(local: yaml.MappingNode, pushed: yaml.MappingNode, folder: Path) -> Config:
    """Return the config in which each key that `pushed` has replaces the local one."""
    return typed_yaml.convert(_laid_over(local, pushed), Config, folder)


def merged_text(earlier: str, later: str, name: str) -> str:
    """Return one pushed config that does what two would, if the later were laid over the first."""
    node = parse_config(earlier, name)
    node.value = [(key, value) for key, value in node.value if key.value not in LOCAL_ONLY_KEYS]
    return str(yaml.serialize(_laid_over(node, parse_config(later, name)), allow_unicode=True))


def _laid_over(under: yaml.MappingNode, over: yaml.MappingNode) -> yaml.MappingNode:
    given = [(key, value) for key, value in over.value if key.value != UNUSED_KEY]
    names = [key.value for key, _ in given]
    kept = [(key, value) for key, value in under.value if key.value not in names]
    return yaml.MappingNode(over.tag, kept + given, over.start_mark, over.end_mark)


def overlay(file: ConfigFile, pushed_text: str, name: str, is_new: bool = True) -> Config:
    """Return a gateway's config under a pushed one, whose paths start at the same folder.

    One that was accepted before may repeat local-only keys that have since been edited here.
    """
    local = file.config
    config = merge(file.node, parse_config(pushed_text, name), file.path.absolute().parent)
    if not is_new:
        config = structs.replace(config, **{key: getattr(local, key) for key in LOCAL_ONLY_KEYS})
    allowed = local.remote.files_dir
    for key, value in structs.asdict(config).items():
        if value == getattr(local, key):
            continue
        if key in LOCAL_ONLY_KEYS:
            raise InputError(f"{name}: {key}: a release can't change this. Leave the key out.")
        for path in _paths(value):
            if not (allowed and path.resolve().is_relative_to(allowed.resolve())):
                where = f"only files in {allowed}" if allowed else "no file"
                raise InputError(
                    f"{name}: {key}: it names {path}, and a pushed config may name {where} "
                    "(see `remote.files_dir` in the gateway's own config)."
                )
    return config


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Struct):
        yield from _paths(structs.astuple(value))
    elif isinstance(value, dict):
        yield from _paths(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths(item)
