import pytest
from msgspec import Struct

from kerbwatch.core import typed_yaml
from kerbwatch.core.errors import InputError
from kerbwatch.mqtt.endpoint import read_secret


class Sample(Struct):
    name: str
    sites: list[str]


def load(path, content):
    path.write_bytes(content)
    node = typed_yaml.parse_mapping(typed_yaml.read_text(path), path.name)
    return typed_yaml.convert(node, Sample, path.parent)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_text_from_a_web_page_or_from_windows_reads_the_same(tmp_path, encoding):
    text = "name:\xa0north\xa0\r\nsites:\r\n\xa0\xa0-\xa0Mill\xa0Road\r\n"
    assert load(tmp_path / "a.yaml", text.encode(encoding)) == Sample("north", ["Mill\xa0Road"])
    (tmp_path / "password").write_bytes("pa\xdf word\r\n".encode(encoding))
    assert read_secret(tmp_path / "password", "password_file") == "pa\xdf word"


def test_a_code_fence_is_named(tmp_path):
    with pytest.raises(InputError, match=r"a\.yaml:1: a code fence"):
        load(tmp_path / "a.yaml", b"```yaml\nname: north\n```\n")
