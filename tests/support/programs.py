"""Find Debian's programs, and run kerbwatch as a user does."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.forked import run_forked

KERBWATCH = (sys.executable, "-m", "kerbwatch")


def find_program(name):
    return shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")


def need_program(name):
    """Return a program's path, or skip the test."""
    return find_program(name) or pytest.skip(f"needs Debian's {name}")


def kerbwatch(*arguments, status=0, command=KERBWATCH, **options):
    """Run a command to its end. It must exit with `status` (None for any), with no traceback."""
    words = [str(argument) for argument in arguments]
    # A fork would wait for its pool of workers before it let that shut down.
    if command is KERBWATCH and not options and "--jobs" not in words:
        done = run_forked(words)
    else:
        done = subprocess.run([*command, *words], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done
