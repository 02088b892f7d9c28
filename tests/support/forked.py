"""Run kerbwatch in a fork of a process that has its libraries loaded, which starts in no time.

It is a real process, with signals and an exit status. A test of what is loaded, or of how much
memory that takes, needs a fresh one.
"""

import atexit
import gc
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import ModuleType

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "kerbwatch.cli",
        "kerbwatch.daemon.process",
        "kerbwatch.daemon.metrics.service",
        "kerbwatch.daemon.remote.service",
        "kerbwatch_exporters.api",
        "kerbwatch_exporters.releases.delivery",
        "onnxruntime",
    ]
)


def _main(code, arguments, environment, output_paths):
    gc.freeze()  # Or each collection would copy and walk all that the server has loaded.
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(output_paths, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    sys.argv = ["kerbwatch", *arguments]
    exec(code, {"__name__": "__main__"})


class Forked:
    """As much of `subprocess.Popen` as the tests use. `code` is what `python -c` would take."""

    def __init__(self, code, arguments, stdout_path, stderr_path, environment=None):
        paths = str(stdout_path), str(stderr_path)
        task = code, [*map(str, arguments)], {**os.environ, **(environment or {})}, paths
        self._process = _CONTEXT.Process(target=_main, args=task)
        # Otherwise each fork would run pytest's own main module again.
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            self._process.start()
        finally:
            sys.modules["__main__"] = main
        atexit.register(self._process.kill)  # Python would wait for one that a test has left.
        self.pid, self.kill = self._process.pid, self._process.kill
        self._stdout_path = stdout_path
        self.terminate = self._process.terminate

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, "it is still running"
        return self.poll()

    def communicate(self):
        self.wait()
        return Path(self._stdout_path).read_text(), None

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


MAIN = "from kerbwatch.cli import main; main()"


def run_forked(arguments):
    """Return what `subprocess.run` would for the `kerbwatch` command, with its output as text."""
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "out"), Path(folder, "err")
        process = Forked(MAIN, arguments, *paths)
        try:
            process.wait()
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, process.poll(), *map(Path.read_text, paths))
