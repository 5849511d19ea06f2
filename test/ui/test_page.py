"""The page in a browser, in states that live nodes are slow to reach."""

import threading

import pytest

pytest.importorskip("playwright")

from browsing import DESKTOP, PHONE, TABLET, browser_page, scrolls_sideways
from playwright.sync_api import expect
from ui.fake_backend import serving

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="window.ran=1">'


@pytest.fixture(scope="module")
def browser():
    with browser_page() as page:
        yield page


@pytest.fixture
def opened(browser):
    """The page behind a token, and its backend."""
    with serving(hosts=["robot.example"]) as server:
        browser.goto(server.url)
        expect(browser.locator("#headline")).to_have_text("Ready")
        assert "token" not in browser.url
        yield browser, server.backend


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_nothing_moves_without_a_confirmation(opened):
    page, backend = opened
    button(page, "Calibrate").dblclick()
    button(page, "Not now").click()
    button(page, "Calibrate").click()
    backend.shown |= {"job": 1}  # somebody else has started and ended a job
    expect(page.locator("#question")).to_be_hidden()
    assert backend.calls == []
    backend.answer = False, "Refused: busy."
    button(page, "Calibrate").click()
    button(page, "Move the robot").click()
    expect(page.locator("#notice")).to_have_text("Refused: busy.")
    assert backend.calls == ["start"]


def test_stop_is_always_in_reach_and_names_stay_text(opened):
    page, backend = opened
    checks = [{"item": MARKUP, "level": n % 3, "finding": "x" * 200, "cure": MARKUP} for n in range(30)]
    past = {"id": MARKUP, "path": "p", "verdict": "fail"}
    texts = {"message": MARKUP, "reasons": [MARKUP], "notes": [MARKUP], "cameras": [MARKUP]}
    backend.shown |= {"checks": checks, "history": [past], "verdict": "fail", "result": "p", **texts}
    expect(page.locator("figcaption")).to_have_text(MARKUP)
    expect(button(page, "Apply")).to_be_disabled()
    expect(page.locator("#problems strong:visible")).to_have_text(["Fail"] * 10 + ["Warn"] * 10)
    assert page.locator("img").count() == 1
    for viewport in (DESKTOP, TABLET, PHONE):
        page.set_viewport_size(viewport)
        assert not scrolls_sideways(page)
        button(page, "Calibrate").click()
        box = button(page, "Stop").bounding_box()
        assert 0 <= box["y"] <= viewport["height"] - box["height"]
        with page.expect_response("**/call/cancel"):
            page.mouse.click(box["x"] + 20, box["y"] + 20)
        expect(page.locator("#question")).to_be_hidden()
    with page.expect_response("**/call/cancel"):
        page.keyboard.press("Escape")
    assert backend.calls == ["cancel"] * 4


def test_a_stop_that_overtakes_the_start_is_sent_again(opened):
    page, backend = opened
    stopped = threading.Event()
    backend.before_answer = lambda action: action != "start" or stopped.wait()
    button(page, "Calibrate").click()
    button(page, "Move the robot").click()
    with page.expect_response("**/call/cancel"):
        button(page, "Stop").click()
    stopped.set()
    expect(page.locator("#notice")).to_have_text("Accepted.")
    assert backend.calls == ["cancel", "start", "cancel"]


def test_a_silent_solver_is_not_shown_as_a_state(opened):
    page, backend = opened
    backend.shown |= {"busy": True, "moving": True, "progress": 0.25, "time_left": 130.0}
    expect(page.locator("#working")).to_contain_text("25 %about 2 min left")
    backend.shown, backend.answer = None, (False, "No solver.")
    expect(page.locator("#headline")).to_have_text("No connection")
    expect(button(page, "Calibrate")).to_be_disabled()
    button(page, "Stop").click()
    expect(page.locator("#notice")).to_contain_text("use the emergency stop")
