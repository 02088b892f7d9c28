"""Make docs/report.png from simulated data: `python -m tests.support.report_picture`."""

import tempfile
from pathlib import Path

from tests.support.browser import chromium, opened, reading
from tests.support.reports import write_report
from tests.support.street import make_street

PICTURE = Path(__file__).parents[2] / "docs" / "report.png"


def main():
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = write_report(Path(folder) / "report.html", *make_street())
        with reading(browser, path, device_scale_factor=1.25) as page:
            chart = opened(page, "flow_drop").locator("figure").first.bounding_box()
            clip = {"x": 0, "y": 0, "width": 1200, "height": chart["y"] + chart["height"] + 8}
            page.screenshot(path=PICTURE, full_page=True, clip=clip)


if __name__ == "__main__":
    main()
