"""`fit --jobs` and `fit --scheduler` give the bundle that one core gives."""

import subprocess
import sys

import pytest
from distributed import Client

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.demo.broker import is_listening
from kerbwatch_exporters.fit import work
from kerbwatch_exporters.history.tables import combine
from kerbwatch_exporters.history.writer import write_history
from tests.support.ports import free_port
from tests.support.programs import kerbwatch
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """Fit two intervals of loops and two routes, and return the bundle's bytes by file."""
    folder = tmp_path_factory.mktemp("fits")
    history = combine(
        [
            simulate.simulate_loops(sensors=4, days=10),
            simulate.simulate_loops(sensors=4, days=10, interval_s=3600, prefix="hourly"),
            *(simulate.simulate_buses(days=7, trips_per_day=6, period_s=30, route=r) for r in "78"),
        ]
    )
    files = write_history(history, folder)

    def run(*options):
        kerbwatch("fit", *files, "--timezone", "UTC", "--out", folder / "models", *options)
        return {path.name: path.read_bytes() for path in (folder / "models").iterdir()}

    return run


@pytest.fixture(scope="module")
def alone(fit):
    files = fit()
    assert {name.rpartition(".")[2] for name in files} == {"json", "npz", "onnx"}
    return files


@pytest.fixture
def dask(stack, tmp_path):
    """Start a process of a cluster on loopback."""

    def start(*arguments):
        quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *arguments, *quiet]
        process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
        stack.enter_context(process)
        stack.callback(process.kill)

    return start


@pytest.fixture
def scheduler(dask):
    port = free_port()
    dask("scheduler", "--port", str(port))
    wait_until(lambda: is_listening(port), 120)
    return f"tcp://127.0.0.1:{port}"


def test_two_local_cores_give_the_same_bytes(fit, alone):
    assert fit("--jobs", 2) == alone


def test_a_cluster_gives_the_same_bytes_once_it_has_workers(
    fit, alone, dask, scheduler, monkeypatch
):
    monkeypatch.setattr(work, "WORKERS_S", 0.1)
    monkeypatch.setattr(work, "ANSWER_S", 60)
    with pytest.raises(InputError, match="has no workers"), work.cluster(scheduler):
        pass

    for threads in "12":
        dask("worker", scheduler, "--no-nanny", "--nthreads", threads)
    with Client(scheduler, timeout=60) as client:
        client.wait_for_workers(2, timeout=120)
        assert fit("--scheduler", scheduler) == alone
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2 and all(done.values())


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{port}", "nonsense://127.0.0.1:{port}"])
def test_a_scheduler_that_is_not_there_is_refused_before_any_file_is_read(tmp_path, address):
    options = "--out", tmp_path / "models", "--scheduler", address.format(port=free_port())
    done = kerbwatch("fit", tmp_path / "unread.csv", "--timezone", "UTC", *options, status=2)
    assert "no Dask scheduler answers" in done.stderr and len(done.stderr.splitlines()) == 1
