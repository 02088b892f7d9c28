import pytest

from tests.support.reports import write_report
from tests.support.street import make_street


@pytest.fixture(scope="session")
def street(once):
    return once("street", lambda _: make_street())


@pytest.fixture(scope="session")
def street_page(street, once):
    return once("street-page", lambda folder: write_report(folder / "report.html", *street))
