from pathlib import Path

import pytest

from kerbwatch.config.keys import load_config
from kerbwatch.core.errors import InputError

SMALLEST = """\
gateway: north
state_dir: state
local: {url: "mqtt://127.0.0.1:1883"}
upstream:
  url: mqtts://broker.example.org
sources:
  - {topic: "sensors/#", format: count}
"""
EXAMPLES = sorted((Path(__file__).parents[2] / "configs").glob("*.yaml"))


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "gw.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path)

    return load


def test_the_smallest_config_has_defaults_and_paths_from_its_folder(load, tmp_path):
    config = load(SMALLEST)
    assert (config.state_dir, config.upstream.port) == (tmp_path / "state", 8883)
    assert (config.store.max_mb, config.store.max_age_days, config.models) == (256, 90, None)


@pytest.mark.parametrize(
    "saved",
    [
        SMALLEST.replace("\n", "\r\n").encode("utf-8-sig"),
        SMALLEST.encode("utf-16"),
        f"---\n# Ours\n{SMALLEST.rstrip()}",
        SMALLEST.replace("\n", "  \n"),
        SMALLEST.replace("\n", "\t\n"),
        SMALLEST.replace("gateway: north", "gateway:\tnorth\t# ours"),
    ],
)
def test_a_config_as_people_save_it_reads_the_same(load, saved):
    assert load(saved) == load(SMALLEST)


@pytest.mark.parametrize("name", ["no", "007", "1e3", "null", "2026-01-05"])
def test_a_name_stays_text(load, name):
    assert load(SMALLEST.replace("north", name)).gateway == name


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("gateway:", "gatway:", r":1: gatway: unknown key. Did you mean 'gateway'"),
        ("north", "north/1", r":1: gateway: .* letters"),
        ("state_dir: state\n", "", r"state_dir: missing"),
        ("state_dir", "gateway", r":2: gateway: repeats line 1"),
        ("  url:", "\turl:", r":5: a tab"),
        ("mqtts://", "https://", r":5: upstream.url: not a broker's address"),
        ("mqtts://", "mqtts://me:secret@", r":5: upstream.url: this holds a login(?!.*secret)"),
        ("count}", "cuont}", r":7: sources\[0\].format: .*Did you mean 'count'"),
        ("sensors/#", "#/sensors", r":7: sources\[0\].topic: `#` must be"),
        ("count}", "count", r":8: not valid YAML.*line 7"),
        ("sources:", "grace_s: 30s\nsources:", r":6: grace_s: '30s' is not a number"),
        ("sources:", "store: {max_mb: 0}\nsources:", r":6: store.max_mb: .*at least 1"),
        ("sources:", "version: 2\nnew: 1\nsources:", r":6: version: .*Upgrade kerbwatch"),
        ("sources:", f"silences: {'[' * 999}\nsources:", r":6: nested over"),
    ],
)
def test_a_mistake_is_refused_with_its_line_key_and_fix(load, old, new, error):
    with pytest.raises(InputError, match=rf"gw\.yaml.*{error}"):
        load(SMALLEST.replace(old, new))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_each_example_loads(path):
    assert load_config(path).sources


def test_two_links_to_one_broker_may_not_share_a_client_id(load):
    both = 'local: &one {url: "mqtt://127.0.0.1", client_id: box}\nupstream: *one\n'
    with pytest.raises(InputError, match=r":2: upstream: .*another `client_id`"):
        load(both + "gateway: north\nstate_dir: state\nsources: {topic: '#', format: count}\n")
