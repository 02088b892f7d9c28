"""The example alert rules."""

import re
import subprocess
from pathlib import Path

import pytest

from kerbwatch.daemon.metrics.exposition import expose
from kerbwatch.daemon.status import SourceStatus, Status
from tests.support.programs import need_program

FOLDER = Path(__file__).parents[2] / "deploy" / "prometheus"


@pytest.mark.parametrize("command", ["check rules rules.yml", "test rules rules.test.yml"])
def test_promtool_accepts_the_rules_and_their_timelines(command):
    arguments = [need_program("promtool"), *command.split()]
    done = subprocess.run(arguments, cwd=FOLDER, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_name_only_metrics_that_a_gateway_serves():
    page = expose(
        Status(gateway="north", state="online", sources=[SourceStatus("loops/#")]), 0
    ).decode()
    named = set(re.findall(r"\b(?:kerbwatch|process)_\w+", (FOLDER / "rules.yml").read_text()))
    assert named and named <= set(re.findall(r"(?m)^\w+", page))
