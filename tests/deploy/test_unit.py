"""The unit files and the first config, as far as they can be judged without being installed."""

import configparser
import re
import subprocess
from pathlib import Path

import pytest

from tests.support.programs import kerbwatch, need_program

DEPLOY = Path(__file__).parents[2] / "deploy"
each_unit = pytest.mark.parametrize("path", sorted(DEPLOY.glob("*.service")), ids=lambda p: p.name)


def analyze(*arguments):
    command = [need_program("systemd-analyze"), *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@each_unit
def test_its_exposure_is_two_or_less(path):
    report = analyze("security", "--offline=true", path).stdout
    assert float(re.search(r"Overall exposure level.*: ([\d.]+)", report)[1]) <= 2.0


@each_unit
def test_systemd_understands_every_line(path, tmp_path):
    unit = tmp_path / path.name
    unit.write_text(re.sub(r"/[\w/]+/bin/kerbwatch", "/bin/true", path.read_text()))
    done = analyze("verify", "--man=no", unit)
    assert done.returncode == 0 and path.name not in done.stderr, done.stderr


@each_unit
def test_systemd_never_gives_up_on_it(path):
    unit = configparser.ConfigParser(strict=False)
    unit.read([path, path.with_suffix(".timer")])
    if "Timer" in unit:
        assert unit["Service"]["Type"] == "oneshot" and unit["Timer"]["Persistent"] == "yes"
        assert analyze("calendar", unit["Timer"]["OnCalendar"]).returncode == 0
    else:
        assert (unit["Unit"]["StartLimitIntervalSec"], unit["Service"]["Restart"]) == (
            "0",
            "always",
        )


def test_the_first_config_is_valid_and_names_no_other_machine():
    said = kerbwatch("check", "--config", DEPLOY / "kerbwatch.yaml").stdout
    assert set(re.findall(r"://([^:]+)", said)) == {"127.0.0.1"}


def test_the_first_config_is_valid_with_its_suggestions_taken_up(tmp_path):
    text = (DEPLOY / "kerbwatch.yaml").read_text()
    config = tmp_path / "kerbwatch.yaml"
    config.write_text(re.sub(r"(?m)^# ((store|metrics): )", r"\1", text))
    assert "port 9477" in kerbwatch("check", "--config", config).stdout


def test_the_package_is_not_built_for_a_machine_that_could_not_run_it(tmp_path):
    need_program("dpkg-deb")
    command = [DEPLOY / "deb/build", tmp_path, "--arch", "armhf"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "arm64" in done.stderr
