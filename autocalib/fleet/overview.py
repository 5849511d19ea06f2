"""The fleet as one table and one page."""

from __future__ import annotations

import math
import os
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import numpy as np

from autocalib.files.table import write_table
from autocalib.files.text import printable
from autocalib.fleet.standouts import FEWEST, Column, Fleet
from autocalib.report.charts import Axes, span
from autocalib.report.markup import Content, Markup, badge, card, cards, document, section, size, table, tag

TABLE, PAGE, ROBOTS = "fleet.csv", "fleet.html", "robots"
_MOST_CHARTS = 24


def headline(fleet: Fleet) -> str:
    """Return how many robots stand out, and how many got each verdict."""
    verdicts = [outcome.verdict for outcome in fleet.outcomes.values()]
    counts = ", ".join(f"{verdicts.count(v)} {v}" for v in ("pass", "warn", "fail", "error") if v in verdicts)
    return f"Standing out: {len(fleet.standouts) or 'none'} of {len(verdicts)} robots ({counts})"


def write_fleet_table(path: Path, fleet: Fleet) -> None:
    """Write a row for each robot, in SI units. What was not measured is an empty cell."""
    outcomes = fleet.outcomes.values()
    figures = list(dict.fromkeys(name for outcome in outcomes for name in outcome.figures))
    values = list(dict.fromkeys(name for outcome in outcomes for name in outcome.values))
    header = ["robot", "verdict", "stands_out", "reasons", "result", *figures]
    header += [f"{name}{suffix}" for name in values for suffix in ("", ".sigma")]
    rows = (
        [
            printable(robot),
            outcome.verdict,
            "yes" if robot in fleet.standouts else "no",
            " ".join(_reasons(fleet, robot)),
            "" if outcome.verdict == "error" else printable(str(_result_folder(fleet, robot))),
            *(outcome.figures.get(name, math.nan) for name in figures),
            *(number for name in values for number in outcome.values.get(name, (math.nan, math.nan, ""))[:2]),
        ]
        for robot, outcome in fleet.outcomes.items()
    )
    write_table(path, header, rows)


def render_page(fleet: Fleet, *, report: bool) -> str:
    """Return fleet.html. With `report`, each robot's name links to its own."""

    def named(robot: str) -> list[Content]:
        address = quote(os.fsencode(_result_folder(fleet, robot) / "report.html"))
        has_report = report and fleet.outcomes[robot].verdict != "error"
        return [tag("a", robot, href=address) if has_report else robot, badge(fleet.standing(robot))]

    figures = [column for column in fleet.columns if column.is_figure]
    charted = [column for column in fleet.columns if column.is_figure or column.unusual.any()]
    standouts = ([*named(robot), [tag("p", r) for r in why]] for robot, why in fleet.standouts.items())
    spreads = (
        [c.name, *(size(float(v), c.unit) for v in (c.median, c.spread, c.values.min(), c.values.max()))]
        for c in fleet.columns
    )
    robots = (
        [str(number), *named(robot), *(size(outcome.figures.get(c.name, math.nan), c.unit) for c in figures)]
        for number, (robot, outcome) in enumerate(fleet.outcomes.items(), 1)
    )
    return document(
        "Fleet calibration",
        _banner(fleet),
        section("Robots that stand out", "", table(["robot", "", "why"], standouts)),
        section(
            "Across the fleet",
            "The errors, and each value in which a robot is unusual (red). Robots that failed are left out.",
            cards((_chart(fleet, column) for column in charted[:_MOST_CHARTS]), "pairs"),
            table(["", "median", "spread", "lowest", "highest"], spreads, 4),
        ),
        section("All robots", "", table(["", "robot", "", *(column.name for column in figures)], robots)),
    )


def _reasons(fleet: Fleet, robot: str) -> tuple[str, ...]:
    outcome = fleet.outcomes[robot]
    own = outcome.reasons if outcome.verdict != "pass" else ()
    return tuple(dict.fromkeys((*own, *fleet.standouts.get(robot, ()))))


def _result_folder(fleet: Fleet, robot: str) -> PurePosixPath:
    return PurePosixPath(ROBOTS, robot, fleet.outcomes[robot].result)


def _banner(fleet: Fleet) -> Markup:
    verdicts = [outcome.verdict for outcome in fleet.outcomes.values()]
    tone = "warn" if fleet.standouts or "warn" in verdicts else "pass"
    lines = [f"Every value is in {TABLE}."]
    if verdicts.count("pass") + verdicts.count("warn") < FEWEST:
        lines.append(f"With fewer than {FEWEST} results, the robots are not compared with each other.")
    if verdicts.count("warn") > verdicts.count("pass"):
        common = next(outcome.reasons for outcome in fleet.outcomes.values() if outcome.verdict == "warn")
        lines.append(f"Most robots get a warning, which singles out none. The first: {' '.join(common)}")
    tone = "fail" if {"fail", "error"} & set(verdicts) else tone
    return tag(
        "header", tag("h1", headline(fleet)), (tag("p", line) for line in lines), class_=f"verdict {tone}"
    )


def _chart(fleet: Fleet, column: Column) -> Markup:
    numbers = {robot: number for number, robot in enumerate(fleet.outcomes, 1)}
    x, y, unusual = np.array([numbers[robot] for robot in column.robots]), column.values, column.unusual
    axes = Axes((0, len(numbers) + 1), span(y, 0.1), 420, 130, counts=True)
    dots = axes.dots(x[~unusual], y[~unusual], "c0"), axes.dots(x[unusual], y[unusual], "outlier")
    return card(column.name, axes.draw("robot's number", column.unit, dots))
