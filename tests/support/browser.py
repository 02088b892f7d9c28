"""Debian's Chromium, headless and offline, reading a report from disk."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.programs import need_program

QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
DESK = {"viewport": {"width": 1200, "height": 900}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


@contextmanager
def chromium():
    program = need_program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@contextmanager
def reading(browser, path, device=DESK, **options):
    """Yield the drawn page. Any request, dialog, error or breach of its policy fails the test."""
    troubles = []

    def requested(request):
        if request.url != path.as_uri() and not request.url.startswith(("data:", "blob:")):
            troubles.append(request.url)

    # A zone far from any report's, to show that the reader's own makes no difference.
    with browser.new_context(offline=True, timezone_id="America/Lima", **device, **options) as tabs:
        page = tabs.new_page()
        page.set_default_timeout(120_000)
        page.on("request", requested)
        page.on("pageerror", lambda error: troubles.append(error.stack))
        page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        if options.get("java_script_enabled", True):
            page.wait_for_selector("body[data-drawn]")
        yield page
    assert troubles == []


def opened(page, kind):
    """Open the first alert of a kind, and return it once its charts are drawn."""
    alert = page.locator(f".alert.{kind}").first
    if alert.get_attribute("open") is None:
        alert.locator("summary").click()
    alert.and_(page.locator("[data-drawn]")).wait_for()
    return alert
