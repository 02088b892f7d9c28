"""The page as its reader has it, in Chromium."""

import json

import pytest
from playwright.sync_api import expect

from kerbwatch.core.bundle import Bundle
from kerbwatch_exporters.history.tables import History
from tests.support.browser import PHONE, chromium, opened, reading
from tests.support.reports import made_up, write_report
from tests.support.street import at, make_street

KINDS = ("flow_drop", "flow_surge", "bus_delay", "bus_off_route", "sensor_fault")
MARKUP = (
    "</script><img src=x onerror=alert(1)><b>b</b><a href='x'>a</a><br>&amp;"
    "\"'><svg onload=alert(2)>$x^2$%{y}{{7*7}}<!--]]>東\u202e"
)
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def shared_page(browser, street_page):
    with reading(browser, street_page) as page:
        yield page


@pytest.fixture
def page(shared_page):
    """The street's page, with no filter. It is loaded once, as that takes seconds."""
    yield shared_page
    if shared_page.is_visible("#clear"):
        shared_page.click("#clear")


def titles(alert):
    return alert.locator("h3").all_inner_texts()


def chart_data(chart):
    return chart.evaluate("chart => chart.data")


def charts_are_drawn(page):
    return page.locator(".js-plotly-plot").evaluate_all(
        "a => a.length && a.every(c => c.querySelector('.trace, image') && c.clientWidth > 250)"
    )


def fits_its_screen(page):
    return page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_each_alert_opens_on_its_evidence_offline(page):
    drop, delay, detour = (opened(page, k) for k in ("flow_drop", "bus_delay", "bus_off_route"))
    assert titles(drop)[:3] == ["Readings", "Scores", "What each detector saw"]
    assert "fired" in drop.locator("tr", has_text="regression").inner_text()
    bus_figures = {"The trip as colours", "Along the route", "Length and distance"}
    assert bus_figures <= set(titles(delay)) and bus_figures <= set(titles(detour))
    assert delay.locator("image").count() == 6
    assert charts_are_drawn(page) and fits_its_screen(page)


def test_times_are_the_streets_whatever_the_readers_zone(page):
    assert "Pacific/Auckland" in page.inner_text("header")
    drop = opened(page, "flow_drop")
    assert "Tue 10 Feb 2026, 07:00 NZDT" in drop.inner_text()
    counted = chart_data(drop.locator(".chart").first)[-1]
    counts = dict(zip(counted["x"], counted["y"], strict=True))
    assert counts["2026-02-10 07:07:30"] < counts["2026-02-10 06:52:30"] / 5


def test_filters_narrow_the_list_and_the_timeline(page):
    listed, points = page.locator(".alert"), page.locator("#timeline .point")
    everything = listed.count()
    assert everything >= len(KINDS)
    page.get_by_role("button", name="Bus delay").click()
    expect(listed).to_have_class(["alert bus_delay"])
    expect(points).to_have_count(1)
    page.select_option("#subject", label="loop-2 · Simulated Road 2 (1)")
    expect(page.get_by_text("No alert matches")).to_be_visible()
    page.get_by_role("button", name="Clear").click()
    expect(points).to_have_count(everything)
    page.fill("#words", "road 7")
    expect(listed).to_have_class(["alert flow_surge"])
    page.locator("#health tr", has_text="loop-4").get_by_role("button").click()
    expect(listed).to_have_class(["alert sensor_fault"])


def test_a_click_on_the_timeline_opens_an_alert_even_from_a_later_page(browser, street, tmp_path):
    many = [
        event
        for hour in range(30)
        for event in made_up("loop-9", "flow_drop", at(hour), at(hour + 0.5), "critical")
    ]
    with reading(browser, write_report(tmp_path / "many.html", *street, many)) as page:
        assert page.locator(".alert.sensor_fault").count() == 0
        point = page.locator("#timeline .point").last.bounding_box()
        page.mouse.click(
            point["x"] + point["width"] / 2, point["y"] + point["height"] / 2, delay=90
        )
        expect(page.locator(".alert[open]")).to_have_class(["alert sensor_fault"])
        page.get_by_role("button", name="Show more").click()
        assert page.locator(".alert").count() >= 30 + len(KINDS)


def test_the_link_downloads_the_same_geojson_as_the_flag(page, street_page):
    with page.expect_download() as download:
        page.get_by_role("link", name="Download GeoJSON").click()
    saved = json.loads(download.value.path().read_bytes())["features"]
    written = json.loads(street_page.with_suffix(".geojson").read_bytes())["features"]
    assert sorted(saved, key=str) == sorted(written, key=str)


def test_on_a_phone_the_charts_fit_and_names_stay_text_in_them_and_the_page(browser, tmp_path):
    street = make_street(lambda text: f"<i>{text}{MARKUP}")
    path = write_report(tmp_path / "names.html", *street, title=MARKUP)
    with reading(browser, path, PHONE) as page:
        for kind in KINDS:
            assert opened(page, kind).locator(".who bdi").text_content().endswith(MARKUP)
        assert page.text_content("h1") == MARKUP and page.title().startswith(MARKUP)
        assert "<i>loop-2</…" in page.locator("#timeline .ytick").all_text_contents()
        point = "[{curveNumber: 1, pointNumber: 0}]"
        page.evaluate(f"Plotly.Fx.hover('timeline', {point})")
        hover = page.locator("#timeline .hovertext").text_content()
        assert f"<i>loop-2{MARKUP}"[:79] in hover
        assert page.locator("img, [onerror], [onload], svg a").count() == 0
        assert page.locator("script").count() == 2
        assert charts_are_drawn(page)
        assert fits_its_screen(page)


def test_the_list_and_health_can_be_read_without_scripts(browser, street_page):
    with reading(browser, street_page, PHONE, java_script_enabled=False) as page:
        assert all(page.locator(f".alert.{kind}").first.is_visible() for kind in KINDS)
        assert "faulty" in page.locator("#health tr", has_text="loop-4").inner_text()


def test_a_quiet_time_says_so_and_still_has_health_and_a_map(browser, street, tmp_path):
    path = write_report(tmp_path / "quiet.html", street[0].between(until_s=at(8)), street[1])
    with reading(browser, path) as page:
        assert page.get_by_text("No alerts were raised.").is_visible()
        assert page.locator("#health .healthy").count() >= 9
        assert len(chart_data(page.locator("#map"))[1]["x"]) == 9


def test_without_models_or_coordinates_a_fault_is_still_drawn(browser, street, tmp_path):
    path = write_report(tmp_path / "bare.html", History(counts=street[0].counts), Bundle())
    with reading(browser, path) as page:
        assert page.get_by_text("No sensor has coordinates").is_visible()
        assert titles(opened(page, "sensor_fault")) == ["Readings"]
        assert page.locator("#health .no-model").count() == 8


def test_buses_alone_and_every_other_kind_of_alert_can_be_drawn(browser, street, tmp_path):
    history, bundle = street
    events = [
        *made_up("north", "citywide_change", at(31), at(33)),
        *made_up("north", "feed_silent", at(40), at(41)),
        *made_up("bus-7-1", "sensor_fault", at(6.1), at(6.2), details={"fault": "jump"}),
        *made_up("gone", "unusual_pattern", at(5)),
    ]
    with reading(browser, write_report(tmp_path / "all.html", history, bundle, events)) as page:
        assert titles(opened(page, "citywide_change")) == ["All sensors together"]
        assert titles(opened(page, "feed_silent")) == ["Readings from all sources"]
        assert "no readings from the time" in opened(page, "unusual_pattern").inner_text()
    buses = History(fixes=history.fixes)
    with reading(browser, write_report(tmp_path / "buses.html", buses, Bundle(), events)) as page:
        assert "from 3 buses" in page.inner_text(".figures")
        assert titles(opened(page, "sensor_fault")) == ["Along the route"]


def test_nothing_at_all_gives_a_page_that_says_so(browser, tmp_path):
    with reading(browser, write_report(tmp_path / "empty.html", History(), Bundle())) as page:
        assert "There are no readings in this time." in page.inner_text("header")


def test_an_incident_leads_to_its_alerts_and_an_unknown_kind_is_shown(browser, tmp_path):
    place = {"lat": -36.85, "lon": 174.76}
    events = [e for s in "ab" for e in made_up(s, "flow_drop", 1e9, 1e9 + 900, **place)]
    events += made_up("c", "of_the_future", 1e9, **place)
    with reading(browser, write_report(tmp_path / "r.html", History(), Bundle(), events)) as page:
        expect(page.locator(".figures")).to_contain_text("3 alerts in 2 incidents")
        expect(page.locator(".incident")).to_contain_text("not an all-clear")
        page.locator(".incident a", has_text="b").click()
        expect(page.locator(".alert[open] .who")).to_contain_text("b")
        expect(page.locator(".alert.of_the_future")).to_contain_text("Of the future")
