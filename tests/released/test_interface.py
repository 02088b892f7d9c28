"""A program or a config written against a release keeps working."""

import shutil

import msgspec
import pytest
import trustme
import yaml
from click.testing import CliRunner

from kerbwatch.cli import cli
from kerbwatch.config.keys import load_config
from kerbwatch.daemon.status import Status
from tests.released.interface import describe


@pytest.fixture(scope="module")
def today():
    return describe()


def test_every_command_takes_all_that_it_took_and_demands_no_more(pinned, today):
    for command, before in pinned("interface")["commands"].items():
        now = today["commands"][command]
        for name, was in before.items():
            assert name in now, f"{command} {name}"
            assert now[name]["takes_value"] == was["takes_value"], f"{command} {name}"
            assert now[name]["repeats"] >= was["repeats"], f"{command} {name}"
            choices = set(now[name]["choices"])
            assert not choices or choices >= set(was["choices"]), f"{command} {name}"
        required = [{name for name in side if side[name]["required"]} for side in (now, before)]
        assert required[0] <= required[1], command


def test_every_function_keeps_its_arguments_and_their_defaults(pinned, today):
    for function, before in pinned("interface")["python"].items():
        now = today["python"][function]
        kept = [argument for argument in now if argument in before]
        assert sorted(kept) == sorted(before), function
        positional = [argument for argument in before if "POSITIONAL" in argument[1]]
        assert now[: len(positional)] == positional, function
        assert all(a[2] != "required" or "VAR" in a[1] for a in now if a not in before), function


def test_alerts_and_the_status_keep_their_members(pinned, today):
    before, now = (side["alert"] for side in (pinned("interface"), today))
    assert set(now["required"]) >= set(before["required"])
    before, now = (side["properties"]["data"] for side in (before, now))
    assert set(now["required"]) >= set(before["required"])
    assert set(now["properties"]["kind"]["enum"]) >= set(before["properties"]["kind"]["enum"])
    status = pinned("gateway")["status"]
    assert status.items() <= msgspec.to_builtins(msgspec.convert(status, Status)).items()


def differences(written, loaded, key=""):
    """Yield the keys whose loaded value is not the one in the file."""
    if isinstance(written, dict):
        for name, value in written.items():
            yield from differences(value, loaded[name], f"{key}.{name}")
    elif isinstance(written, list):
        for value, other in zip(written, loaded, strict=True):
            yield from differences(value, other, key)
    elif isinstance(loaded, bool | int | float):
        yield from [key] * (written != loaded)
    elif str(written) != loaded:
        yield key


def test_a_config_with_every_key_is_valid_and_means_what_it_says(release, tmp_path):
    folder = shutil.copytree(release, tmp_path / "gateway")
    authority = trustme.CA()
    client = authority.issue_cert("north")
    authority.cert_pem.write_to_path(folder / "ca.crt")
    client.cert_chain_pems[0].write_to_path(folder / "client.crt")
    client.private_key_pem.write_to_path(folder / "client.key")
    (folder / "password").write_text("secret\n")
    (folder / "files").mkdir()
    assert CliRunner().invoke(cli, ["keygen", "--root", "--out", str(folder)]).exit_code == 0

    path = folder / "every-key.yaml"
    checked = CliRunner().invoke(cli, ["check", "--config", str(path)])
    assert checked.exit_code == 0, checked.output
    loaded = msgspec.to_builtins(load_config(path), enc_hook=lambda p: str(p.relative_to(folder)))
    assert list(differences(yaml.safe_load(path.read_text()), loaded)) == []
