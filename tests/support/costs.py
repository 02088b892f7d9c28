"""Measure what a command costs."""

import json
import sys

from tests.support.programs import kerbwatch

# The kernel's own figure for a child would include the memory of the process that started it.
MEASURED = """
import atexit, json, pathlib, runpy, threading, time
def memory_mb(name):
    return int(pathlib.Path("/proc/self/status").read_text().split(name)[1].split()[0]) * 1024 / 1e6
own_mb = [0]
def watch():
    while True:
        own_mb[0] = max(own_mb[0], memory_mb("RssAnon:"))
        time.sleep(0.05)
threading.Thread(target=watch, daemon=True).start()
atexit.register(lambda: print(json.dumps([time.process_time(), memory_mb("VmHWM:"), *own_mb])))
runpy.run_module("kerbwatch", run_name="__main__")
"""


def cost(*arguments):
    """Return a command's CPU seconds, its peak megabytes, and those without mapped files."""
    done = kerbwatch(*arguments, command=(sys.executable, "-c", MEASURED))
    return json.loads(done.stdout.splitlines()[-1])
