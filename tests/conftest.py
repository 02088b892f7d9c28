"""Fixtures for every test and benchmark."""

import fcntl
import gc
import os
import pickle
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from kerbwatch_exporters.demo.broker import EmbeddedBroker
from tests.support.brokers import Mosquitto
from tests.support.gateway import Site
from tests.support.programs import find_program
from tests.support.scenario import make_scenario

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
# A shell's background job ignores Ctrl-C, and would hand that down to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


# A test that uses one of these needs a broker, a browser or the reference data.
SLOW_FIXTURES = {"new_broker", "mosquitto_site", "browser", "data"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    # Files with slow tests start first, so that no core idles at the end.
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow_files)


def pytest_collection_finish():
    # The daemon's code collects garbage now and then, which would walk every imported library.
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where everything is meant to be installed, a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("KERBWATCH_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"may not be skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of real histories and payloads."""
    folder = os.environ.get("KERBWATCH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the reference data: set KERBWATCH_DATA to its folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Return `once(name, make)`, which calls `make(folder)` in only one of a run's processes."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def shared(name, make):
        folder, made = root / f"once-{name}", root / f"once-{name}.pickle"
        with (root / f"once-{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not made.exists():
                folder.mkdir(exist_ok=True)
                made.write_bytes(pickle.dumps(make(folder)))
        return pickle.loads(made.read_bytes())

    return shared


@pytest.fixture(scope="session")
def scenario(once):
    return once("scenario", make_scenario)


@pytest.fixture
def stack():
    """For contexts that end with the test."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def new_broker(stack, tmp_path):
    """Start a broker: mosquitto where it is installed, and the embedded one otherwise."""
    return lambda: stack.enter_context(
        Mosquitto(tmp_path) if find_program("mosquitto") else EmbeddedBroker()
    )


@pytest.fixture
def site(stack, tmp_path, new_broker):
    """Two brokers of either kind, sensors and a control room. `site.daemon()` goes between."""
    return Site(stack, tmp_path, new_broker(), new_broker())


@pytest.fixture
def mosquitto_site(stack, tmp_path):
    """A site for tests that need mosquitto itself."""
    local, upstream = (stack.enter_context(Mosquitto(tmp_path)) for _ in range(2))
    return Site(stack, tmp_path, local, upstream)
