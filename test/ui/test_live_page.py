"""The page in a browser, against the real nodes and the simulated robot."""

import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("playwright")

from browsing import browser_page
from live.live_rig import PATIENCE, live_rig
from playwright.sync_api import expect
from std_msgs.msg import String
from ui.fake_backend import fetch, serving

pytestmark = pytest.mark.live


@contextmanager
def ui_command(*arguments):
    """Yield the address that `autocalib ui` prints. It must end cleanly."""
    line = [sys.executable, "-m", "autocalib", "ui", "--port", "0", *arguments]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.terminate()
        assert process.wait(PATIENCE) == 0


def press(page, *names):
    for name in names:
        page.get_by_role("button", name=name, exact=True).click()


def await_description(rig, path):
    rig.latest(String, "robot_description", lambda message: message.data == path.read_text())


def test_calibrate_stop_resume_apply_and_roll_back(tmp_path):
    with (
        live_rig(tmp_path, namespace="robot", motion={"segment_duration": 1.0}) as rig,
        ui_command("--namespace", "robot") as url,
        browser_page() as page,
    ):
        headline, port = page.locator("#headline"), int(url.rstrip("/").rpartition(":")[2])
        page.goto(url)
        expect(headline).to_have_text("Ready")
        page.wait_for_selector("figure:not(.blank) img[alt=left]")

        with serving() as other_site:
            foreign = page.context.new_page()
            foreign.route(other_site.url, lambda route: route.fulfill(content_type="text/html", body=""))
            foreign.goto(other_site.url)
            foreign.evaluate(
                "url => fetch(url, {method: 'POST', mode: 'no-cors'}).catch(String)", url + "call/start"
            )
            foreign.close()
        assert fetch(port, "POST", "/call/start", Origin="http://other.example").status == 403
        assert fetch(port, "POST", "/call/start", Host="other.example").status == 403

        rig.set(max_speed=0.5)
        press(page, "Calibrate", "Move the robot")
        expect(headline).to_have_text("The robot is moving")
        expect(page.locator("#passed-checks")).to_contain_text("OK")
        rig.wait(lambda: rig.status and rig.status.moving)
        rig.wait_for_motion()
        press(page, "Stop")
        expect(headline).to_have_text("Stopped")
        rig.wait(lambda: rig.status.phase == "cancelled")
        assert rig.status.job == 1  # the foreign requests started nothing
        rig.set(max_speed=0.0)
        rig.pass_time(0.3)
        assert rig.motion_after(rig.now, 0.5) == 0

        press(page, "Resume", "Move the robot")
        rig.wait(lambda: rig.status.job == 2 and not rig.status.busy)
        assert rig.status.phase == "done", rig.status.message
        expect(page.locator("#verdict")).to_have_text(rig.status.verdict)
        with page.context.expect_page() as report:
            page.get_by_text("Open the report").click()
        expect(report.value.locator("h1")).to_contain_text(rig.status.verdict.capitalize())
        report.value.close()

        result = Path(rig.status.result)
        press(page, "Apply", "Apply it")
        expect(page.locator("#history")).to_contain_text("in use")
        await_description(rig, result / "calibrated.urdf")
        press(page, "Roll back", "Roll it back")
        expect(page.locator("#result-note")).to_contain_text("not applied")
        await_description(rig, result / "inputs/robot.urdf")
        expect(page.locator("#notice")).to_be_hidden()
