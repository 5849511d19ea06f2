"""Headless Chromium, for the tests of pages."""

import shutil
from contextlib import contextmanager

import pytest

DESKTOP, TABLET, PHONE = ({"width": w, "height": h} for w, h in ((1280, 800), (768, 1024), (380, 640)))
_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def browser_page(viewport=DESKTOP):
    """Yield a page. A script's error on it fails the test."""
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    playwright.expect.set_options(timeout=240_000)
    errors = []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=_OFFLINE)
        page = browser.new_context(viewport=viewport).new_page()
        page.set_default_timeout(240_000)
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("console", lambda line: errors.append(line.text) if "TypeError" in line.text else None)
        yield page
        browser.close()
    assert errors == []


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > window.innerWidth")
