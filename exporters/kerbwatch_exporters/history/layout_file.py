"""Save layouts as YAML that a person can correct, and load them from that or from a bundle."""

import textwrap
from pathlib import Path
from typing import Any

import msgspec
import yaml

from kerbwatch.core import typed_yaml
from kerbwatch.core.bundle import Bundle, read_bundle
from kerbwatch.core.errors import InputError, printable
from kerbwatch.core.versions import refuse_newer
from kerbwatch_exporters.history.layout import BUNDLE_SECTION, VERSION, Layout, Layouts

_PREAMBLE = """\
# How kerbwatch reads some history files. Correct what is wrong, and give this file to --layout.
# The lines are described in the manual, under "History files".
"""


def load_layouts(path: Path) -> Layouts:
    """Read a layout file, or the layouts that a bundle was fitted with."""
    if path.is_dir():
        return layouts_of(read_bundle(path))
    node = typed_yaml.parse_mapping(typed_yaml.read_text(path), str(path))
    for key, value in node.value:  # Before the other keys, which a newer format may add to.
        if key.value == "version":
            refuse_newer(f"{path}: the layout", typed_yaml.convert(value, int, path), VERSION)
    layouts = typed_yaml.convert(node, Layouts, path.parent)
    for number, layout in enumerate(layouts.tables, 1):
        if layout.unsettled:
            raise InputError(
                f"{path}: table {number} is a draft. Settle what the comments at the top ask, "
                "and then remove its `unsettled` line."
            )
        if keys := layout.lacks():
            raise InputError(f"{path}: table {number}, of {layout.holds}, needs {keys}.")
    return layouts


def layouts_of(bundle: Bundle) -> Layouts:
    section = bundle.sections.get(BUNDLE_SECTION)
    if isinstance(section, dict) and isinstance(section.get("version"), int):
        refuse_newer("The bundle's layout", section["version"], VERSION)
    return bundle.section(BUNDLE_SECTION, Layouts) or Layouts(version=VERSION)


def as_section(layouts: Layouts) -> dict[str, Any] | None:
    """Return layouts as a bundle keeps them, or None if they only describe the clean form."""
    if all(map(_is_clean_form, layouts.tables)):
        return None
    return msgspec.json.decode(msgspec.json.encode(layouts))


def _is_clean_form(layout: Layout) -> bool:
    named = ((key, column) for key, column in layout.columns() if key != "unused")
    as_is = not (layout.date_order or layout.repeats or layout.missing or layout.sensor_name)
    as_is &= layout.counts_are == "counts" and layout.times_mark != "end"
    return as_is and all(column == key or column.startswith(f"{key}_") for key, column in named)


def save_layouts(layouts: Layouts, path: Path, doubts: str = "") -> None:
    """Write a layout file. One that is there may have been corrected by hand, so it stays."""
    document = msgspec.json.decode(msgspec.json.encode(layouts))
    document["tables"] = [
        {key: v[0] if isinstance(v, list) and len(v) == 1 else v for key, v in table.items()}
        for table in document.get("tables", [])
    ]
    asked = (printable(line, 2000) for line in doubts.splitlines())
    comments = (
        textwrap.fill(f"To settle: {line}", 100, initial_indent="# ", subsequent_indent="#   ")
        + "\n"
        for line in asked
    )
    text = (
        _PREAMBLE
        + "".join(comments)
        + yaml.dump(document, None, _Dumper, allow_unicode=True, sort_keys=False, width=100)
    )
    try:
        if path.is_file() and path.read_bytes() not in (b"", text.encode()):
            raise InputError(f"{path} exists already. Remove it, or give another --save-layout.")
        path.write_bytes(text.encode())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


class _Dumper(yaml.SafeDumper):
    """Writes a table's keys one to a line, and lists of columns side by side."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: Any = None) -> Any:
        short = all(isinstance(item, str) for item in sequence)
        return super().represent_sequence(tag, sequence, short)

    def represent_mapping(self, tag: str, mapping: Any, flow_style: Any = None) -> Any:
        return super().represent_mapping(tag, mapping, not {"holds", "version"} & mapping.keys())
