"""onnxruntime is loaded only when needed, calls nobody, starts no threads and keeps no peak."""

import os
import subprocess
import sys

import numpy as np

from kerbwatch.buses.detectors import trip_encoder
from kerbwatch.core.bundle import write_bundle
from tests.support.bus_town import OUT, fit, route_a, timetable

PROBE = """
import os, pathlib, sys
import numpy, psutil
from kerbwatch.core.bundle import read_bundle
from kerbwatch.buses.detectors.trip_steps import MAX_STEPS
from kerbwatch.buses.detectors.trip_encoder import Encoders
from kerbwatch.pipeline.pipeline import Pipeline, Settings

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
me, bundle = psutil.Process(), read_bundle(pathlib.Path(sys.argv[1]))
if not bundle.networks:
    Pipeline(bundle, Settings())
    sys.exit("onnxruntime" in sys.modules)

encoders, (name,) = Encoders(bundle.networks), bundle.networks
encoders.check(name)
threads, resident = me.num_threads(), me.memory_info().rss
pipelines = [Pipeline(bundle, Settings()) for _ in range(5)]
assert me.num_threads() == threads, "a session has threads of its own, which could spin"
for _ in range(300):
    encoders.colours(name, numpy.zeros((MAX_STEPS, 4), "float32"))
assert me.memory_info().rss - resident < 20e6
assert not encoders._session(name).get_session_options().enable_cpu_mem_arena
assert not me.net_connections()
"""


def probe(bundle, folder):
    write_bundle(bundle, folder / "models")
    (home := folder / "home").mkdir()
    left_out = ("ORT_DISABLE_TELEMETRY", "XDG_CACHE_HOME")
    environment = {k: v for k, v in os.environ.items() if k not in left_out} | {"HOME": str(home)}
    done = subprocess.run(
        [sys.executable, "-c", PROBE, folder / "models"],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert not list(home.iterdir())


def test_inference_on_one_core_leaves_no_threads_memory_or_files_behind(tmp_path):
    probe(route_a(), tmp_path)


def test_a_bundle_without_networks_does_not_load_onnxruntime(tmp_path):
    bundle = fit(timetable(OUT, days=1)).bundle
    assert bundle.arrays and not bundle.networks
    probe(bundle, tmp_path)


def test_sessions_are_bounded_in_number_and_reopened_when_needed(monkeypatch):
    monkeypatch.setattr(trip_encoder, "MAX_SESSIONS", 2)
    (network,) = route_a().networks.values()
    encoders = trip_encoder.Encoders(dict.fromkeys("abc", network))
    steps = np.random.default_rng(0).uniform(0, 30, (20, 4))
    first, *_, again = (encoders.colours(name, steps) for name in "abca")
    assert (first == again).all()
    assert encoders._session.cache_info().currsize == 2
