"""How long each command takes to show its help, against Python loading click alone."""

import subprocess
import sys
import time

import click

from kerbwatch.cli import cli
from tests.support.programs import KERBWATCH


def quickest_s(*command):
    times_s = []
    for _ in range(3):
        started_s = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        times_s.append(time.perf_counter() - started_s)
    return min(times_s)


def test_help_of_every_command(figure):
    names = cli.list_commands(click.Context(cli))
    slowest_s, name = max((quickest_s(*KERBWATCH, name, "--help"), name) for name in names)
    bare_s = quickest_s(sys.executable, "-c", "import click")
    figure(f"--help: seconds for the slowest command, `{name}`", slowest_s, at_most=0.5)
    figure("--help: that against Python loading click alone", slowest_s / bare_s)
