"""How long each command takes to show its help, against Python loading click alone."""

import subprocess
import sys
import timeit

import click

from kerbwatch.cli import cli
from tests.support.programs import KERBWATCH


def least_s(*command):
    def run():
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)

    return min(timeit.repeat(run, number=1, repeat=3))


def test_help_of_every_command(figure):
    names = cli.list_commands(click.Context(cli))
    slowest_s, name = max((least_s(*KERBWATCH, name, "--help"), name) for name in names)
    bare_s = least_s(sys.executable, "-c", "import click")
    figure(f"--help: seconds for the slowest command, `{name}`", slowest_s, at_most=0.5)
    figure("--help: that against Python loading click alone", slowest_s / bare_s)
