"""report.html: one self-contained page, without scripts."""

from __future__ import annotations

import numpy as np

from autocalib.results.report import findings
from autocalib.results.report.coverage import coverage_section
from autocalib.results.report.markup import document, tag
from autocalib.results.report.residuals import residual_sections
from autocalib.results.report.robot_picture import robot_section
from autocalib.results.result import Result


def render_report(result: Result) -> str:
    """Return the page. That of a result which was read from a folder has no plots of residuals."""
    assessment, title = result.assessment, f"Calibration of {result.robot.name}"
    solved = str(result.provenance.get("created", "")).replace("T", " ").replace("+00:00", " UTC")
    with np.errstate(all="ignore"):  # a failed fit may hold anything
        return document(
            f"{title}: {result.verdict}",
            tag("p", f"{title}, {solved}" if solved else title, class_="dim"),
            findings.verdict_banner(result),
            findings.headline_tiles(result),
            findings.accuracy_sections(result),
            findings.values_section(result),
            residual_sections(assessment) if assessment else None,
            findings.terms_section(result),
            coverage_section(result, assessment) if assessment else None,
            robot_section(result),
            findings.provenance_section(result),
        )
