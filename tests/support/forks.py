"""Run a command in a process of its own, without importing pandas and scipy again each time.

The process is forked from a server that has done nothing but import.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["kerbwatch.cli", "kerbwatch_exporters.api", __name__])


def run_forked(arguments):
    """Return what `subprocess.run` would for the `kerbwatch` command, with its output as text."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        process = _FORKS.Process(target=_main, args=(arguments, dict(os.environ), outputs))
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        texts = [path.read_text("utf-8") for path in outputs]
    return subprocess.CompletedProcess(arguments, process.exitcode, *texts)


def _main(arguments, environment, outputs):
    from kerbwatch.cli import main

    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = ["kerbwatch", *arguments]
    main()
