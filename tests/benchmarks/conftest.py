"""Collect the benchmarks' figures, and print them beside their targets at the end."""

import pytest

from tests.support.installs import build_wheel, install

_LINES = []


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.timeout(3600))


@pytest.fixture(scope="session")
def gateway_install(tmp_path_factory):
    """The `kerbwatch` command of an install without the `fit` extra."""
    folder = tmp_path_factory.mktemp("gateway")
    return install(folder / "venv", build_wheel(folder))


@pytest.fixture
def figure():
    """`figure(name, value, at_least=..., at_most=...)` records one; a miss fails the benchmark."""
    missed = []

    def record(name, value, *, at_least=None, at_most=None):
        line = f"{name}: {value:.4g}" if isinstance(value, float) else f"{name}: {value}"
        if at_least is not None:
            line += f"  (target: at least {at_least})"
        if at_most is not None:
            line += f"  (target: at most {at_most})"
        if not ((at_least is None or value >= at_least) and (at_most is None or value <= at_most)):
            line += "  MISSED"
            missed.append(line)
        _LINES.append(line)

    yield record
    assert not missed, "\n".join(missed)


def pytest_terminal_summary(terminalreporter):
    if _LINES:
        terminalreporter.section("figures")
        for line in _LINES:
            terminalreporter.line(line)
