"""Install kerbwatch outside the checkout, as its users do."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def pip(*arguments, python=sys.executable):
    return run(python, "-m", "pip", *arguments, "--quiet", "-c", ROOT / "constraints.txt")


def build_wheel(folder):
    """Build the wheel by way of the source distribution, which proves that one whole too."""
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def install(folder, requirement):
    """Make an environment that holds just this, and return its `kerbwatch` command."""
    run(sys.executable, "-m", "venv", folder)
    pip("install", requirement, python=folder / "bin/python")
    return "env", "-u", "PYTHONPATH", str(folder / "bin/kerbwatch")
