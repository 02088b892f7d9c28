"""The desk in Chromium, with real daemons and brokers."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, chromium
from tests.support.desk import DeskProcess, published
from tests.support.events import episode
from tests.support.waiting import wait_until

WALL = {"viewport": {"width": 1920, "height": 1080}}
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"

expect.set_options(timeout=60_000)


@contextmanager
def watching(desk, device):
    """Yield the page. A script error, a dialog or a request to anywhere else fails the test."""
    troubles = []
    with chromium() as browser, browser.new_context(**device) as tabs:
        page = tabs.new_page()
        page.set_default_timeout(60_000)
        page.on("request", lambda r: r.url.startswith(desk.url) or troubles.append(r.url))
        page.on("pageerror", lambda error: troubles.append(error.stack))
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.goto(desk.url)
        yield page
    assert troubles == []


@pytest.mark.slow
def test_a_closure_from_before_the_desk_to_its_end_through_a_kill(mosquitto_site, scenario):
    site, daemon = mosquitto_site, mosquitto_site.daemon(**scenario.settings)
    daemon.start()
    closed = scenario.until_open("flow_drop")
    site.sensors.publish(scenario.messages[:closed])
    wait_until(lambda: site.room.payloads("/open/"))
    flags = "--models", scenario.models
    desk = site.stack.enter_context(DeskProcess(site.upstream.url, site.folder / "desk", *flags))
    with watching(desk, WALL) as page:
        closure = page.locator("#incidents .incident", has_text="Simulated Road 2")
        expect(closure).to_contain_text("Closure")
        pin = page.locator(f".pin[data-incident='{closure.get_attribute('data-incident')}'] circle")
        pin.click()
        expect(page.locator(".alert", has_text="loop-2").locator("figure")).to_contain_text("Usual")
        page.fill("#who", "Ana")
        page.click("#acknowledge")
        expect(closure).to_contain_text("acknowledged by Ana")

        before = desk.incidents()
        desk.kill()
        expect(page.locator("#problems")).to_contain_text("The desk does not answer")
        site.room.publish([published(*episode("while-away", 9000, gateway="south"))])
        desk.start()
        assert all(incident in desk.incidents() for incident in before)
        expect(page.locator("#incidents")).to_contain_text("while-away")
        expect(page.locator("#problems")).to_be_empty()

        site.sensors.publish(scenario.messages[closed:])
        expect(page.locator("#recent")).to_contain_text("Simulated Road 2")
        expect(closure).to_have_count(0)
        daemon.kill()
        expect(page.locator(".gateway.offline")).to_contain_text("north is offline")


@pytest.mark.slow
def test_on_a_phone_an_operator_acts_and_searches_and_all_text_stays_text(mosquitto_site):
    site = mosquitto_site
    desk = site.stack.enter_context(DeskProcess(site.upstream.url, site.folder / "desk"))
    status = {"state": "degraded", "local_connected": False, "problems": [MARKUP]}
    site.room.publish([("kerbwatch/north/status", status)], retain=True)
    with watching(desk, PHONE) as page:
        expect(page.locator(".gateway.blind")).to_contain_text(MARKUP)
        opened, resolved = episode(MARKUP, name=MARKUP, minutes=9, ending="data_lost")
        site.room.publish([published(opened)])
        page.locator("#incidents .incident", has_text=MARKUP).tap()
        page.fill("#note", f"crane {MARKUP}")
        page.get_by_text("Add note").tap()
        expect(page.locator("#log")).to_contain_text(f"crane {MARKUP}")
        for button, tag in ("#mark-real", "marked real"), ("#silence", "silenced until"):
            page.tap(button)
            expect(page.locator("#heading")).to_contain_text(tag)
        page.tap("#close")
        page.get_by_text("Lift").tap()
        expect(page.locator("#silenced")).to_be_hidden()

        site.room.publish([published(resolved)])
        expect(page.locator("#recent")).to_contain_text("not an all-clear")
        page.tap("#show-history")
        for words, number in ("nothing", 0), ("CRANE", 1):
            page.fill("#words", words)
            expect(page.locator("#found .incident")).to_have_count(number)
        assert page.locator("img, .clear").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
