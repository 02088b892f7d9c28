"""The manual covers every command, flag and config key, and its links lead somewhere."""

import re
from pathlib import Path

import click
import pytest
from msgspec import inspect

from kerbwatch.cli import cli
from kerbwatch.config.keys import Config
from kerbwatch.daemon.status import Status

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
CODE = "\n".join(re.findall(r"```.*?```|`[^`]+`", "\n".join(PAGES.values()), re.DOTALL))
CONTEXT = click.Context(cli)


def undocumented(words):
    return [w for w in words if not re.search(rf"(?<![\w-]){re.escape(w)}(?![\w-])", CODE)]


def keys_of(shape):
    if isinstance(shape, inspect.StructType):
        for field in shape.fields:
            yield field.encode_name
            yield from keys_of(field.type)
    parts = [getattr(shape, name, None) for name in ("type", "item_type", "value_type")]
    for part in filter(None, [*parts, *getattr(shape, "types", ())]):
        yield from keys_of(part)


@pytest.mark.parametrize("name", cli.list_commands(CONTEXT))
def test_each_command_and_flag_is_documented_and_has_help(name):
    command = cli.get_command(CONTEXT, name)
    options = [option for option in command.params if isinstance(option, click.Option)]
    assert undocumented([f"kerbwatch {name}", *(max(o.opts, key=len) for o in options)]) == []
    assert command.help and all(option.help for option in options)


@pytest.mark.parametrize("shape", [Config, Status])
def test_each_config_key_and_status_member_is_documented(shape):
    keys = set(keys_of(inspect.type_info(shape)))
    assert "gateway" in keys and undocumented(keys) == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[\w-]+\.md)", PAGES[ROOT / "README.md"]))
    assert listed == {f"docs/{path.name}" for path in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        titles = re.findall(r"^#+ (.*)", PAGES.get(path, ""), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
        assert not heading or heading in anchors, f"{target}#{heading}"
