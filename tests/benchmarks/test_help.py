"""How long each command takes to show its help, against Python loading click alone."""

import subprocess
import sys
from resource import RUSAGE_CHILDREN, getrusage

import click

from kerbwatch.cli import cli
from tests.support.programs import KERBWATCH


def cpu_s(*command):
    """Return the least of three runs. A command that shows its help waits for nothing."""
    times_s = []
    for _ in range(3):
        before = getrusage(RUSAGE_CHILDREN)
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        after = getrusage(RUSAGE_CHILDREN)
        times_s.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)
    return min(times_s)


def test_help_of_every_command(figure):
    names = cli.list_commands(click.Context(cli))
    slowest_s, name = max((cpu_s(*KERBWATCH, name, "--help"), name) for name in names)
    bare_s = cpu_s(sys.executable, "-c", "import click")
    figure(f"--help: CPU seconds for the slowest command, `{name}`", slowest_s, at_most=0.5)
    figure("--help: that against Python loading click alone", slowest_s / bare_s)
