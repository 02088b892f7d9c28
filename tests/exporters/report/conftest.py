import pytest

from tests.support.reports import write_report
from tests.support.street import make_street


@pytest.fixture(scope="session")
def street():
    return make_street()


@pytest.fixture(scope="session")
def street_page(street, tmp_path_factory):
    return write_report(tmp_path_factory.mktemp("street") / "report.html", *street)
