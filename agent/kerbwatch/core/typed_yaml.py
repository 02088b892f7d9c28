"""Read a YAML file into typed structs, with errors that name the line, the key and the fix.

The wanted type decides how a scalar is read, not YAML's guesswork: `no` and `007` stay text where
text is wanted. A struct refuses a bad combination by raising ValueError in `__post_init__`.
"""

import codecs
import math
import re
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import msgspec
import yaml
from msgspec import inspect as types

from kerbwatch.core.errors import InputError, printable, suggest

MAX_BYTES = 1 << 20
MAX_DEPTH = 20
MAX_VALUES = 100_000

T = TypeVar("T")

_NULLS = {"", "~", "null", "Null", "NULL"}
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_INDENT_TAB = re.compile(r"^ *\t(?=[ \t]*[^\s#])", re.MULTILINE)
_OTHER_SPACES = "\u00a0\u202f\u3000"  # As text from a web page or a word processor has.
_MERGE = "tag:yaml.org,2002:merge"


class BadKey(ValueError):
    """A struct's complaint about one of its keys, which lets the error give that key's line."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def read_text(path: Path) -> str:
    """Read a small text file, as UTF-8 or with the byte-order mark that Windows gives it."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: over {MAX_BYTES >> 20} MiB, too large to be a config.")
    try:
        return decode_text(content)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not UTF-8 text. Save it as UTF-8.") from None


def decode_text(content: bytes) -> str:
    """Decode UTF-8, or the UTF-16 that PowerShell and Notepad write."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    return content.decode("utf-16-le" if content[1:4:2] == b"\0\0" else "utf-8-sig")


def parse_mapping(text: str, name: str) -> yaml.MappingNode:
    """Parse YAML whose top level is keys and values. `name` is what errors call it."""
    try:
        loader = _ShallowLoader(text)
        loader.name = name
        node = loader.get_single_node()
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, text, name)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{name}:{line}: a control character. Remove it.") from None
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f"{name}:1: no settings found. Write them as `key: value`, one a line.")
    return node


def convert(node: yaml.Node, shape: type[T], folder: Path) -> T:
    """Build a `shape` from parsed YAML. Relative paths start at `folder`."""
    return _Converter(folder).value(node, types.type_info(shape), "")


def _explain(error: yaml.MarkedYAMLError, text: str, name: str) -> str:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    if mark and text[mark.index : mark.index + 1] == "\t":
        return f"{name}:{line}: a tab, which YAML forbids here. Use spaces."
    if mark and text[mark.index : mark.index + 3] == "```":
        return f"{name}:{line}: a code fence, as from a web page. Remove the lines with ```."
    begun = error.context_mark
    within = f" {error.context} from line {begun.line + 1}" if begun and error.context else ""
    return (
        f"{name}:{line}: not valid YAML ({error.problem}{within}). Check the indentation and "
        "brackets, and put quotes round text that holds `:`, `#`, `*` or `{`."
    )


class _ShallowLoader(yaml.SafeLoader):
    _depth = 0

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._indent_tabs = {m.end() - 1 for m in _INDENT_TAB.finditer(text)}

    def peek(self, index: int = 0) -> str:
        """Show the scanner other blanks as spaces: no-break ones, and tabs that don't indent."""
        character = super().peek(index)
        is_tab = character == "\t" and self.index + index not in self._indent_tabs
        return " " if is_tab or character in _OTHER_SPACES else character

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            line = self.peek_event().start_mark.line + 1
            raise InputError(f"{self.name}:{line}: nested over {MAX_DEPTH} levels deep.")
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


def _refuse(node: yaml.Node, key: str, cause: str) -> NoReturn:
    where = f"{node.start_mark.name}:{node.start_mark.line + 1}"
    raise InputError(f"{where}: {printable(key)}: {cause}" if key else f"{where}: {cause}")


def _is_null(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.style is None and node.value in _NULLS


class _Converter:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._values = 0

    def value(self, node: yaml.Node, shape: types.Type, key: str) -> Any:
        self._spend(node)
        match shape:
            case types.Metadata():
                return self.value(node, shape.type, key)
            case types.UnionType():
                return self._union(node, shape, key)
            case types.StructType():
                return self._struct(node, shape, key)
            case types.DictType():
                return {
                    self.value(name, shape.key_type, key): self.value(
                        value, shape.value_type, f"{key}.{text}"
                    )
                    for text, (name, value) in self._entries(node, key).items()
                }
            case types.ListType() | types.VarTupleType():
                items = node.value if isinstance(node, yaml.SequenceNode) else [node]
                values = [
                    self.value(item, shape.item_type, f"{key}[{place}]")
                    for place, item in enumerate([] if _is_null(node) else items)
                ]
                return values if isinstance(shape, types.ListType) else tuple(values)
        if not isinstance(node, yaml.ScalarNode):
            _refuse(node, key, "this takes a single value, not a list or more keys.")
        if node.value == "" and node.style is None:
            _refuse(
                node, key, "no value. Give one (in quotes if it starts with #), or drop the key."
            )
        try:
            return self._scalar(node.value, shape)
        except ValueError as error:
            _refuse(node, key, str(error))

    def _spend(self, node: yaml.Node) -> None:
        self._values += 1
        if self._values > MAX_VALUES:
            _refuse(node, "", f"over {MAX_VALUES:,} values, counting those that aliases repeat.")

    def _scalar(self, text: str, shape: types.Type) -> Any:
        shown = repr(printable(text, 60))
        match shape:
            case types.StrType():
                return text
            case types.CustomType() if shape.cls is Path:
                if not text or "\0" in text:
                    raise ValueError(f"{shown} is not a path.")
                return self._folder / text
            case types.BoolType():
                if text.lower() not in _BOOLEANS:
                    raise ValueError(f"{shown} is neither true nor false.")
                return _BOOLEANS[text.lower()]
            case types.LiteralType():
                choices = {str(choice): choice for choice in shape.values}
                if text not in choices:
                    raise ValueError(f"{shown} is not known. {suggest(text, choices)}")
                return choices[text]
            case types.IntType() | types.FloatType():
                return _number(text, shown, shape)
        raise TypeError(f"a config can't hold {shape}")

    def _union(self, node: yaml.Node, shape: types.UnionType, key: str) -> Any:
        if shape.includes_none and _is_null(node):
            return None
        options = [option for option in shape.types if not isinstance(option, types.NoneType)]
        compound = (types.StructType, types.DictType, types.ListType, types.VarTupleType)
        is_compound = not isinstance(node, yaml.ScalarNode)
        fitting = [option for option in options if isinstance(option, compound) == is_compound]
        return self.value(node, (fitting or options)[0], key)

    def _entries(
        self, node: yaml.Node, key: str, depth: int = 0
    ) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        self._spend(node)
        if _is_null(node):
            return {}
        if not isinstance(node, yaml.MappingNode) or depth > MAX_DEPTH:
            _refuse(node, key, "this takes keys and values, written as `key: value`.")
        merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        entries: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                _refuse(name, key, "a key must be plain text. Put quotes round text with `{`.")
            if name.tag == _MERGE:
                for part in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    merged = self._entries(part, key, depth + 1) | merged
            elif name.value in entries:
                first = entries[name.value][0].start_mark.line + 1
                _refuse(name, _join(key, name.value), f"repeats line {first}. Keep one of the two.")
            else:
                entries[name.value] = name, value
        return merged | entries

    def _struct(self, node: yaml.Node, shape: types.StructType, key: str) -> msgspec.Struct:
        fields = {field.encode_name: field for field in shape.fields}
        if isinstance(node, yaml.ScalarNode) and not _is_null(node):
            _refuse(node, key, f"this takes keys and values, as {{{next(iter(fields))}: ...}}.")
        entries = self._entries(node, key)
        values = {}
        for text, (name, value) in entries.items():
            if text not in fields:
                _refuse(name, _join(key, text), f"unknown key. {suggest(text, fields)}")
            values[fields[text].name] = self.value(value, fields[text].type, _join(key, text))
        for text, field in fields.items():
            if field.required and text not in entries:
                _refuse(node, _join(key, text), f"missing. Add `{text}:` with a value.")
        try:
            return shape.cls(**values)
        except BadKey as error:
            at = entries[error.key][0] if error.key in entries else node
            _refuse(at, _join(key, error.key), str(error))
        except ValueError as error:
            _refuse(node, key, str(error))


def _join(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name


def _number(text: str, shown: str, shape: types.IntType | types.FloatType) -> float:
    whole = isinstance(shape, types.IntType)
    number = float(text) if _NUMBER.fullmatch(text) else math.nan
    if not math.isfinite(number) or (whole and not number.is_integer()):
        wanted = "a whole number" if whole else "a number"
        raise ValueError(f"{shown} is not {wanted}. Write digits alone, without a unit.")
    for words, bound, holds in (
        ("at least", shape.ge, number.__ge__),
        ("above", shape.gt, number.__gt__),
        ("at most", shape.le, number.__le__),
        ("below", shape.lt, number.__lt__),
    ):
        if bound is not None and not holds(bound):
            raise ValueError(f"{shown} is out of range. It must be {words} {bound:g}.")
    return int(number) if whole else number
