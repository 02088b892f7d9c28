"""Check a release's contents as a gateway will, before anything is sent."""

from dataclasses import dataclass, field
from pathlib import Path

import yaml

from kerbwatch.config.keys import Config, parse_config
from kerbwatch.core.bundle import MANIFEST, Bundle, read_bundle
from kerbwatch.core.errors import InputError
from kerbwatch.core.typed_yaml import read_text
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch.releases.overlay import UNUSED_KEY, merge
from kerbwatch.releases.release import CONFIG_FILE, MAX_FILES, Action, File, Header

# What a pushed config leaves out is the gateway's own, which is unknown here.
_ANY_GATEWAY = """
gateway: any
state_dir: state
local: {url: "mqtt://localhost"}
upstream: {url: "mqtt://localhost"}
sources: [{topic: "#", format: count}]
"""


@dataclass(frozen=True)
class Draft:
    """A release that has no version, addressees or signature yet."""

    action: Action = "install"
    config: bytes | None = None
    bundle: dict[str, bytes] = field(default_factory=dict)  # By file name.
    release_keys: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def header(self, version: int, targets: tuple[str, ...], piece_bytes: int) -> Header:
        return Header(
            version=version,
            targets=targets,
            action=self.action,
            config=None if self.config is None else File.of(CONFIG_FILE, self.config),
            bundle=tuple(File.of(name, content) for name, content in self.bundle.items()),
            piece_bytes=piece_bytes,
            release_keys=self.release_keys,
        )

    def pieces(self, header: Header) -> dict[str, bytes]:
        contents = self.bundle | {CONFIG_FILE: self.config or b""}
        return {
            name: contents[file.name][part]
            for file in header.files
            for name, part in header.pieces(file).items()
        }


def over_any_gateway(pushed: yaml.MappingNode) -> Config:
    return merge(parse_config(_ANY_GATEWAY, "a gateway"), pushed, Path())


def draft_release(config_path: Path | None, models: Path | None, merges: bool = False) -> Draft:
    text, settings, notes = None, Settings(), []
    if config_path:
        text = read_text(config_path)
        pushed = parse_config(text, str(config_path))
        settings = over_any_gateway(pushed)
        if not models and any(key.value == UNUSED_KEY for key, _ in pushed.value):
            notes.append("`models` in a pushed config is not used: give --models to send a bundle.")
    bundle = read_bundle(models) if models else Bundle()
    Pipeline(bundle, settings)
    files = {}
    if models:
        names = [MANIFEST, *(f"{name}.npz" for name in bundle.arrays)]
        names += [f"{name}.onnx" for name in bundle.networks]
        if len(names) > MAX_FILES:
            raise InputError(f"{models}: over {MAX_FILES:,} files. Fit a bundle for each gateway.")
        files = {name: (models / name).read_bytes() for name in names}
    config = None if text is None else text.encode()
    return Draft("merge" if merges else "install", config, files, notes=tuple(notes))
