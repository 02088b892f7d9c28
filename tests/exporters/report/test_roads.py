"""The report's pictures of a road, as its reader has them."""

from dataclasses import replace

import pytest

from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.demo.road import plant_queue, simulate_road
from tests.support.browser import chromium, opened, reading
from tests.support.count_trials import at, fit
from tests.support.reports import write_report

NAME = "M1 <b>north</b>"
MONDAY_S = at("2026-01-12")


@pytest.mark.slow
def test_a_road_is_drawn_with_its_queue_on_it(tmp_path):
    history = simulate_road(days=8, interval_s=120)
    history = plant_queue(history, 1200, MONDAY_S + 12 * HOUR_S, MONDAY_S + 13 * HOUR_S)
    history = replace(history, sites=history.sites.assign(road=NAME))
    bundle = fit(history.between(until_s=MONDAY_S))
    path = write_report(tmp_path / "report.html", history.between(MONDAY_S), bundle)
    with chromium() as browser, reading(browser, path) as page:
        assert page.locator("#roads h3").all_inner_texts() == [NAME]
        chart = page.locator("#roads .chart")
        speeds, raised = chart.evaluate("chart => chart.data")
        *behind, beyond = (row[speeds["x"].index("2026-01-12 12:31:00")] for row in speeds["z"])
        assert len(behind) == 3 and max(behind) < 15 and beyond > 80
        assert (raised["x"], raised["y"]) == (["2026-01-12 12:04:00"], [1.0])
        (outline,) = chart.evaluate("chart => chart.layout.shapes")
        assert (outline["y0"], outline["y1"], outline["x1"]) == (-0.25, 1.25, "2026-01-12 13:00:00")
        titles = opened(page, "queue").locator("h3").all_inner_texts()
        assert titles[:2] == [f"Along {NAME}", "Speed"]
