"""report.html, read back as a browser would."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from browsing import DESKTOP, PHONE, TABLET, browser_page, scrolls_sideways
from core_rigs import humanoid_config, humanoid_robot, simulate
from lxml import html

from autocalib import load_result, solve
from autocalib.config import load_config, parse_config
from autocalib.recording.model import Recording, Series, Stream
from autocalib.report.charts import Axes
from autocalib.report.coverage import covered_share
from autocalib.report.page import render_report
from autocalib.robot.urdf import parse_urdf
from autocalib.share import share_path
from benchmarks import rigs_scenes

MARKUP = '<script>alert("x")</script>&amp;'


@pytest.fixture(scope="module")
def result():
    recording, _ = simulate(timed=True, postures=12, outlier_share=0.02)
    return solve(humanoid_config(), replace(recording, robot_description=humanoid_robot().urdf))


def parsed(result):
    page = html.fromstring(render_report(result))
    for element in page.xpath("//svg//*"):
        numbers = " ".join(element.get(key, "") for key in ("d", "x", "y", "width", "height", "opacity"))
        assert not re.search("nan|inf", numbers)
    assert not page.xpath("//script | //*[@src or @href]")
    return page


def headings(page):
    return page.xpath("//section/h2/text()")


def figure(page, title):
    return page.xpath("//figure[h3=$title]", title=title)[0]


def read_off(chart, style):
    """The data (N, 2) under a chart's dots or line, going by its tick labels as a reader would."""
    found = []
    steps = "".join(chart.xpath(".//path[starts-with(@class, $style)]/@d", style=style))
    drawn = np.array(re.findall(r"[\d.]+", steps.replace("h0", " ")), float).reshape(-1, 2)
    for axis, (anchor, key, baseline) in enumerate((("middle", "x", 0), ("end", "y", 4))):
        ticks = [
            t for t in chart.xpath(".//text[@text-anchor=$a]", a=anchor) if re.fullmatch(r"[−\d.]+", t.text)
        ]
        places, values = zip(
            *((float(t.get(key)) - baseline, float(t.text.replace("−", "-"))) for t in ticks), strict=True
        )
        found.append(np.polyval(np.polyfit(places, values, 1), drawn[:, axis]))
    return np.column_stack(found)


def farthest(points, others):
    return np.linalg.norm(points[:, None] - others, axis=2).min(axis=1).max()


def test_the_verdict_comes_first_and_every_value_is_there(result):
    with ThreadPoolExecutor(1) as worker:
        page = worker.submit(parsed, result).result()
    banner = page.xpath("//main/*")[1].text_content()
    assert banner.lower().startswith(result.verdict)
    assert all(reason in banner for reason in (*result.reasons, "What to do next", "joint_corrector"))
    for name, estimate in result.parameters.items():
        _, value, sigma, _, unit, status = (
            c.text_content() for c in page.xpath("//tr[td/span/@title=$n]/td", n=name)
        )
        assert status == ("gauge" if estimate.gauge else estimate.status)
        if estimate.status == "undetermined":
            assert value == "–"
            continue
        factor = 1 if unit == estimate.unit else 1e3
        assert float(value) / factor == pytest.approx(estimate.value, abs=0.06 * estimate.sigma + 1e-9)
        assert float(sigma or 0) / factor == pytest.approx(estimate.sigma, rel=0.06)
    hand = result.hands[0]
    cells = page.xpath("//tr[td=$n]/td/text()", n=f"{hand.target} from {hand.sensor}")[1:]
    sizes = (
        hand.correction,
        hand.miss,
        hand.sigma,
        hand.worst_sigma,
        hand.extrapolated_sigma,
        hand.repeatability,
    )
    expected = 1e3 * np.array(sizes)
    assert [float(cell.removesuffix(" mm")) for cell in cells] == pytest.approx(expected, rel=0.006)
    for gain in result.terms:
        without, with_it = (
            float(text.split()[0]) for text in page.xpath("//tr[td=$n]/td/span/text()", n=gain.term)
        )
        assert (without, with_it) == pytest.approx((gain.rms_without, gain.rms_with), rel=0.006)


def test_the_plots_show_the_residuals(result):
    page, streams = parsed(result), result.assessment.residuals
    left = [rows for rows in streams if rows.stream.sensor == "left"]
    errors = np.concatenate([rows.held_out[~rows.held_out_outliers] for rows in left])
    dots = read_off(figure(page, "left: pixel, held out"), "dots c0")
    assert farthest(dots, errors) < 0.02 * np.abs(errors).max()
    assert farthest(errors, dots) < 0.3 * np.abs(errors).max()
    pixels = np.concatenate([rows.measured[~rows.outliers] for rows in left])
    assert farthest(pixels, read_off(page.xpath("//figure[h3='left']/svg")[0], "dots")) < 4
    course = read_off(figure(page, "left: pixel"), "dots c1")
    t = np.concatenate([rows.t[~rows.held_out_outliers] for rows in left])
    assert farthest(course, np.column_stack([t, errors[:, 1]])) < 0.1
    (imu,) = (rows for rows in streams if rows.stream.kind == "imu")
    overlay, kept = figure(page, "head_imu: gyro").xpath("svg")[0], ~imu.held_out_outliers
    for style, values in (("glow c2", imu.measured), ("line c2", imu.measured + imu.held_out)):
        assert read_off(overlay, style)[:, 1] == pytest.approx(values[kept, 2], abs=0.003)


def test_the_robot_is_drawn_with_its_frames(result):
    view = figure(parsed(result), "From above")
    assert len(view.xpath(".//path[@class='solid']")) > 15
    names = {text.text: float(text.get("x")) for text in view.xpath(".//text")}
    assert names.keys() == result.frames.keys()
    assert names["left_marker"] > names["right_marker"]  # it faces down the page


def test_a_loaded_result_keeps_its_numbers(result, tmp_path):
    page = parsed(load_result(result.save(tmp_path, report=False)))
    assert "Residuals" not in headings(page)
    assert page.xpath("//td//text()") == parsed(result).xpath("//td//text()")


def test_names_stay_text(result):
    urdf = result.robot.urdf.replace("<robot ", "<robot  ", 1).replace('size="', 'size="wrong ')
    robot = replace(parse_urdf(urdf), name=MARKUP)
    names = tuple(MARKUP for _ in result.assessment.posture_names)
    hostile = replace(
        result,
        rig=replace(result.rig, robot=robot),
        reasons=(MARKUP,),
        notes=(MARKUP,),
        provenance={"recording": f"{MARKUP}\udcff", "created": MARKUP},
        parameters={n: replace(e, hint=MARKUP, unit='"><b>') for n, e in result.parameters.items()},
        assessment=replace(result.assessment, posture_names=names),
    )
    render_report(hostile).encode()
    page = parsed(hostile)
    assert page.xpath("//head/title/text()") == [f"Calibration of {MARKUP}: {result.verdict}"]
    assert page.xpath("//header//li/text()")[0] == MARKUP
    assert MARKUP in page.xpath("//rect/title/text()")
    assert not page.xpath("//td/b")


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300, 1e-300, 0.0])
@pytest.mark.parametrize("share", [1.0, 0.2])
def test_a_failed_fit_of_any_size_gets_its_page(result, value, share):
    rng = np.random.default_rng(0)

    def spoil(values, magnitude=False):
        return np.where(rng.random(np.shape(values)) < share, abs(value) if magnitude else value, values)[()]

    streams = [
        replace(
            rows,
            **{key: spoil(getattr(rows, key)) for key in ("before", "fitted")},
            held_out=None if share == 1 else spoil(rows.held_out),
            sigma=spoil(rows.sigma, magnitude=True),
            held_out_outliers=rows.held_out_outliers | (rows.stream.sensor == "right"),
        )
        for rows in result.assessment.residuals
    ]
    grids = {name: spoil(grid, magnitude=True) for name, grid in result.assessment.projection_sigma.items()}
    failed = replace(
        result,
        verdict="fail",
        parameters={
            name: replace(e, value=float(spoil(e.value)), sigma=float(spoil(e.sigma, magnitude=True)))
            for name, e in result.parameters.items()
        },
        errors={stage: dict.fromkeys(figures, value) for stage, figures in result.errors.items()},
        hands=tuple(replace(hand, sigma=value) for hand in result.hands),
        terms=tuple(replace(gain, rms_with=value) for gain in result.terms),
        assessment=replace(result.assessment, residuals=tuple(streams), projection_sigma=grids),
    )
    page = parsed(failed)
    assert page.xpath("//h1/text()") == ["Fail: do not use this calibration"]
    assert "Apply" not in page.xpath("//header")[0].text_content()
    assert "Residuals by posture" in headings(page)
    assert max(len(text) for text in page.xpath("//td[@class='n']//text()")) < 30


def lone_imu():
    rng = np.random.default_rng(0)
    up = rng.normal(size=(30, 3))
    force = 9.80665 * up / np.linalg.norm(up, axis=1, keepdims=True) + 0.1 + rng.normal(0, 0.01, up.shape)
    rows = Series(np.arange(30.0), np.hstack([np.full_like(force, np.nan), force]))
    config = parse_config({"version": 1, "imus": {"imu": {"frame": "free", "estimate": ["accel_bias"]}}})
    return config, Recording(Path("imu"), tuple(map(str, range(30))), streams={Stream("imu", "imu"): rows})


def lone_tracker():
    entry = {"frame": "world", "estimate": ["position"]}
    targets = {"ball": {"type": "marker", "frame": "world", "xyz": [1, 0, 0]}}
    config = parse_config({"version": 1, "trackers": {"mocap": entry}, "targets": targets})
    streams = {Stream("points", "mocap", "ball"): Series(np.zeros(1), np.array([[1.0, 0.01, 0]]))}
    return config, Recording(Path("points"), ("only",), streams=streams)


def wheeled_base():
    config = load_config(share_path("config", "base.yaml"))
    return config, rigs_scenes.base(config, 0)[0]


@pytest.mark.parametrize(
    ("rig", "charts", "absent"),
    [
        (lone_imu, ["imu: accel", "imu: accel, held out"], "Frames"),
        (
            lone_tracker,
            ["mocap: point", "mocap: point, as fitted", "From above"],
            "Measured against predicted",
        ),
        (wheeled_base, ["laser: shift", "mocap: turn", "From above"], "Error at the end effector"),
    ],
)
def test_each_rig_gets_the_parts_that_apply(rig, charts, absent):
    page = parsed(solve(*rig()))
    assert set(charts) <= set(page.xpath("//figure[svg]/h3/text()"))
    assert not {absent, "Image coverage"} & set(headings(page))


def test_a_crowded_chart_stays_small_and_keeps_a_lone_spike():
    x, y = np.arange(300_000.0), np.random.default_rng(0).normal(size=300_000)
    y[123_456] = 19
    axes = Axes((0, 3e5), (-20, 20), 900, 200)
    for style, marks in (("dots", axes.dots(x, y, "c0")), ("line", axes.line(x, y, "line"))):
        assert len(marks) < 50_000
        points = read_off(html.fromstring(axes.draw("x", "y", marks)), style)
        assert points[points[:, 1].argmax()] == pytest.approx((123_456, 19), rel=0.01)


def test_coverage_counts_the_cells_that_were_reached():
    assert covered_share(np.array([[0, 0], [5, 5], [799, 599], [900, 0]]), (800, 600)) == 2 / 48


def test_it_fits_every_screen_and_loads_nothing(result, tmp_path):
    address, asked = (result.save(tmp_path) / "report.html").as_uri(), []
    with browser_page() as page:
        page.on("request", lambda request: asked.append(request.url))
        page.goto(address)
        for viewport in (DESKTOP, TABLET, PHONE):
            page.set_viewport_size(viewport)
            assert not scrolls_sideways(page)
    assert asked == [address]
